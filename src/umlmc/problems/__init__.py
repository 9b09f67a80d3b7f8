"""What the estimators ask of any problem.

known      `Known`: what theory or its program says of a problem, before any draw
interface  `Problem`, which gives the differences between levels and their cost
pace       how much work is negligible, for compiled code and for NumPy
samplers   `Differences` and `Approximations`: a problem from the user's own NumPy
"""

from umlmc.problems.interface import (
    SOBOL_DIMENSIONS,
    Coupling,
    Levels,
    NoMeanError,
    NonFiniteError,
    Problem,
    SampleError,
    describe,
)
from umlmc.problems.known import Known
from umlmc.problems.samplers import Approximations, Differences

__all__ = [
    "SOBOL_DIMENSIONS",
    "Approximations",
    "Coupling",
    "Differences",
    "Known",
    "Levels",
    "NoMeanError",
    "NonFiniteError",
    "Problem",
    "SampleError",
    "describe",
]
