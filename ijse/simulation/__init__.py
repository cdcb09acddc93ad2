"""The paper's simulation studies: their designs, a runner and the performance measures."""

from ijse.simulation.outcome import Outcome, run
from ijse.simulation.performance import robust_spread
from ijse.simulation.store import read_block
from ijse.simulation.studies import AnovaStudy, MediationStudy, MultilevelStudy

__all__ = [
    "AnovaStudy",
    "MediationStudy",
    "MultilevelStudy",
    "Outcome",
    "read_block",
    "robust_spread",
    "run",
]
