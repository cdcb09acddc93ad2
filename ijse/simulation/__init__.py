"""The paper's simulation studies: their designs, a runner and the performance measures."""

from ijse.simulation.outcome import Outcome, run
from ijse.simulation.performance import measures, robust_spread
from ijse.simulation.runner import run_blocks
from ijse.simulation.store import read_block
from ijse.simulation.studies import AnovaStudy, MediationStudy, MultilevelStudy, Study
from ijse.simulation.timing import time_literal

__all__ = [
    "AnovaStudy",
    "MediationStudy",
    "MultilevelStudy",
    "Outcome",
    "Study",
    "measures",
    "read_block",
    "robust_spread",
    "run",
    "run_blocks",
    "time_literal",
]
