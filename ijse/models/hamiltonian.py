"""Hamiltonian Monte Carlo for a posterior that is roughly normal, with many chains side by side.

Whiten the parameters by the normal approximation at the mode. If that were exact, a particle would
go round a circle, and a quarter turn would give an independent draw. So each trajectory is a
quarter turn, with kicks along the way from what the approximation leaves out: the split integrator
of Shahbaba, Lan, Johnson and Neal (2014). Metropolis's rule then makes the draws exact. The further
the posterior is from normal, the more kicks the warm-up finds that it needs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ijse.core.diagnostics import unmixed
from ijse.core.doubts import IJSEWarning

CHAIN_LENGTH = 100
WARM_UP = 12  # transitions since the number of steps last changed
LEAST_ACCEPTANCE = 0.7
MOST_STEPS = 32
# Successive draws that correlate less than this cannot give a large R-hat, which is slow to find.
NEARLY_INDEPENDENT = 0.15

OfPoints = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Target:
    """A log-density and its gradient, of points (chains, p) at which it is near standard normal."""

    log_density: OfPoints
    gradient: OfPoints


def run_hamiltonian(
    target: Target, p: int, n_draws: int, rng: Generator, thin: int = 1
) -> np.ndarray:
    """Draws (n_draws, p), chain after chain, that are ``thin`` transitions apart."""
    chains = _Chains(target, np.zeros((-(-n_draws // CHAIN_LENGTH), p)), rng)
    n_steps = 1
    chances: list[float] = []
    while len(chances) < thin * WARM_UP:
        chances.append(chains.advance(n_steps))
        settled = len(chances) >= WARM_UP // 3
        if settled and np.mean(chances) < LEAST_ACCEPTANCE and n_steps < MOST_STEPS:
            n_steps *= 2
            chances = []

    draws = np.empty((len(chains.z), min(CHAIN_LENGTH, n_draws), p))
    for t in range(draws.shape[1]):
        for _ in range(thin):
            chains.advance(n_steps)
        draws[:, t] = chains.z
    return draws.reshape(-1, p)[:n_draws]


def autocorrelations(draws: np.ndarray) -> np.ndarray:
    """How successive ``draws`` (p, n_draws) correlate."""
    return 1 - np.mean(np.diff(draws) ** 2, axis=1) / (2 * draws.var(axis=1))


def mixing_doubts(draws: np.ndarray, names: np.ndarray) -> list[IJSEWarning]:
    """Warn if the chains of these ``draws`` (p, n_draws) have not mixed."""
    slow = ~(autocorrelations(draws) < NEARLY_INDEPENDENT)
    n_chains = draws.shape[1] // CHAIN_LENGTH
    if n_chains < 2 or not slow.any():
        return []
    return unmixed(draws[slow, : n_chains * CHAIN_LENGTH], n_chains, names[slow])


class _Chains:
    def __init__(self, target: Target, z: np.ndarray, rng: Generator) -> None:
        self.target = target
        self.rng = rng
        self.z = z
        self.log_density = target.log_density(z)

    def advance(self, n_steps: int) -> float:
        """Make one transition of every chain, and give the mean chance of its acceptance."""
        momentum = self.rng.standard_normal(self.z.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            z, final_momentum = self._trajectory(momentum, n_steps)
            log_density = self.target.log_density(z)
            kinetic_gain = np.sum(final_momentum**2 - momentum**2, axis=1) / 2
            chance = np.exp(np.minimum(log_density - self.log_density - kinetic_gain, 0))
        chance[np.isnan(chance)] = 0  # the trajectory ran away
        accepted = self.rng.random(len(z)) < chance
        self.z[accepted] = z[accepted]
        self.log_density[accepted] = log_density[accepted]
        return float(chance.mean())

    def _trajectory(self, momentum: np.ndarray, n_steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Each step is half its turn, a kick, and the other half."""
        angle = np.pi / 2 / n_steps
        half_turn = np.exp(-0.5j * angle)
        state = self.z + 1j * momentum
        for _ in range(n_steps):
            state *= half_turn
            state.imag += angle * (self.target.gradient(state.real) + state.real)
            state *= half_turn
        return state.real, state.imag
