"""Unbiased multilevel Monte Carlo, after Vihola (2018). Start with `estimate`."""

from umlmc import _moved, models
from umlmc.method.levels import LevelDistribution
from umlmc.planner.verdict import SlowDecayError
from umlmc.problems import Approximations, Differences, SampleError
from umlmc.sampling.runner import WorkLimitError
from umlmc.sde.user import SDE
from umlmc.solvers.biased import biased_mlmc
from umlmc.solvers.diagnostics import diagnose
from umlmc.solvers.result import Result
from umlmc.solvers.unbiased import estimate, plan

__version__ = "0.2.0"
__all__ = [
    "SDE",
    "Approximations",
    "Differences",
    "LevelDistribution",
    "Result",
    "SampleError",
    "SlowDecayError",
    "WorkLimitError",
    "biased_mlmc",
    "diagnose",
    "estimate",
    "models",
    "plan",
]

__getattr__ = _moved.attributes_of(__name__)
