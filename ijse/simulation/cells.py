"""One cell of a study's design: a process at one size, with the model fitted to it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ijse.simulation import processes
from ijse.simulation.fits import Settings, fit_block
from ijse.simulation.processes import Dataset

METHODS = ("post_sd", "ijse", "bootstrap")

_PROCESSES: dict = {
    ("mediation", "correct"): processes.mediation_correct,
    ("mediation", "misspecified"): processes.mediation_misspecified,
    ("anova", "misspecified"): processes.anova,
    ("multilevel", "misspecified"): processes.multilevel,
}


@dataclass(frozen=True)
class Cell:
    """All that decides the numbers of one cell; a task for :func:`run_blocks`."""

    model: str
    dgp: str
    size: int
    constants: dict[str, float]
    settings: Settings
    seed: int

    block_size: ClassVar[int] = 20

    @property
    def identity(self) -> tuple[str, str, int]:
        """What picks the random stream. Two values of a constant share it, and compare closely."""
        return self.model, self.dgp, self.size

    def generate(self, rng: np.random.Generator) -> Dataset:
        """Draw one data set."""
        with self._guarded():
            dataset = _PROCESSES[self.model, self.dgp](rng, self.size, **self.constants)
            # A mean that dwarfs the spread leaves the errors too few digits, or none.
            if not all(1e-9 * abs(v.mean()) < v.std() < np.inf for v in dataset.values()):
                raise FloatingPointError
        return dataset

    def compute(self, rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
        """Draw `n` data sets and find each one's estimates, standard errors and seconds."""
        # Two streams, so that the sampler's settings have no bearing on the data.
        for_data, for_fits = rng.spawn(2)
        datasets = [self.generate(for_data) for _ in range(n)]
        with self._guarded():
            fits = fit_block(self.model, datasets, self.settings, for_fits)
            broken = {name for name, values in fits.items() if not np.isfinite(values).all()}
            if self.model == "anova" and broken == {"bootstrap"}:
                raise ValueError(
                    f"At size {self.size}, fewer than 2 of a data set's bootstrap resamples held "
                    "every group. Raise sizes or n_boot, or lower n_groups."
                )
            if broken:
                raise FloatingPointError
        return fits | {"seconds": np.tile(fits["seconds"] / n, (n, 1))}

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Turn a numerical breakdown into an error that names the constants behind it."""
        try:
            with np.errstate(all="ignore"):
                yield
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            priors = {k: v for k, v in vars(self.settings).items() if k.startswith("prior_")}
            values = ", ".join(f"{k}={v:g}" for k, v in (self.constants | priors).items())
            raise ValueError(
                f"The {self.dgp} {self.model} cell of size {self.size} overflows the range or "
                f"precision of floating-point numbers with {values}. Choose less extreme constants."
            ) from error
