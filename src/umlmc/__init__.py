"""Unbiased multilevel Monte Carlo, after Vihola (2018). Start with `estimate`."""

from umlmc import models
from umlmc.biased import biased_mlmc
from umlmc.diagnostics import diagnose
from umlmc.estimation import estimate, plan
from umlmc.execution import WorkLimitError
from umlmc.levels import LevelDistribution
from umlmc.pilot import SlowDecayError
from umlmc.problems import Approximations, Differences, SampleError
from umlmc.result import Result
from umlmc.sde.user import SDE

__version__ = "0.1.0"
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
