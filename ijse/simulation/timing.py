"""Time the three methods on equal terms: the paper's algorithms as written, on one thread."""

from dataclasses import replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ijse.simulation.blocks import Block
from ijse.simulation.cells import METHODS
from ijse.simulation.fits import fit_literal
from ijse.simulation.parameters import whole_number
from ijse.simulation.studies import Study, require_study


def time_literal(study: Study, *, replications: int = 2, refits: int = 3) -> pd.DataFrame:
    """Time the literal algorithms in each cell of a study.

    The fast paths that :func:`run` takes speed each method up by a different factor, so their
    times say little about what the methods cost with an ordinary sampler.

    Parameters
    ----------
    study : MediationStudy, AnovaStudy or MultilevelStudy
        The design to time.
    replications : int
        Data sets to time in each cell.
    refits : int
        Bootstrap refits to time on each data set; their time is scaled to ``study.n_boot``.

    Returns
    -------
    DataFrame
        Columns ``dgp``, ``size``, ``method`` and ``seconds``, the mean for one replication. Every
        method's time includes the fit to the data set itself.
    """
    cells = require_study(study).cells
    replications = whole_number("replications", replications, minimum=1)
    refits = min(whole_number("refits", refits, minimum=2), study.n_boot)
    rows = []
    with threadpool_limits(1):
        for cell in cells:
            rng, settings = Block(cell, 0, 0).rng(), replace(cell.settings, n_boot=refits)
            times = [
                fit_literal(cell.model, cell.generate(rng), settings, rng)["seconds"]
                for _ in range(replications)
            ]
            fit, with_ij, with_refits = np.mean(times, axis=0)
            seconds = fit, with_ij, fit + (with_refits - fit) * study.n_boot / refits
            rows += [(cell.dgp, cell.size, *pair) for pair in zip(METHODS, seconds, strict=True)]
    return pd.DataFrame(rows, columns=["dgp", "size", "method", "seconds"])
