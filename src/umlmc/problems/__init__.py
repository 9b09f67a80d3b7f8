"""What the estimators ask of any problem.

interface  `Problem`, which gives the differences between levels and their cost
pace       how much work is negligible, for compiled code and for NumPy
samplers   `Differences` and `Approximations`: a problem from the user's own NumPy
"""

from umlmc.problems.interface import (
    SOBOL_DIMENSIONS,
    Coupling,
    Levels,
    NonFiniteError,
    Problem,
    SampleError,
    describe,
)
from umlmc.problems.samplers import Approximations, Differences

__all__ = [
    "SOBOL_DIMENSIONS",
    "Approximations",
    "Coupling",
    "Differences",
    "Levels",
    "NonFiniteError",
    "Problem",
    "SampleError",
    "describe",
]
