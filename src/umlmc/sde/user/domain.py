"""Find the first level whose paths stay where the functions are defined.

A coarse step can take a positive process below zero, where its logarithm is NaN. No draw may be
dropped, so such levels are not used. Their NaNs may be too rare for a pilot to meet and yet common
enough for a run, so they are sought with stretched noise, which is the same on every seed.
"""

import numpy as np

from umlmc.numerics.elementary import distribution
from umlmc.problems import Problem

_PATHS, _STRETCH, _LARGEST = 256, 2.0, 8.0
_CLEAN, _MOST_STEPS = 3, 2**12  # levels in a row, and in one path


def _has_nan(problem: Problem, level: int) -> bool:
    rng, levels = np.random.default_rng(0), (-1, level)
    z = _STRETCH * rng.standard_normal((problem.dimension(levels), _PATHS))
    uniforms = distribution(z.clip(-_LARGEST, _LARGEST)) if len(z) else None
    return bool(np.isnan(problem.sample(levels, _PATHS, rng, uniforms)).any())


def first_defined(problem: Problem) -> int | None:
    """None if fine meshes give NaN too, as when the true paths could leave the domain."""
    first = level = problem.min_level
    try:
        while level < first + _CLEAN:
            if _has_nan(problem, level):
                if problem.cost((-1, level + _CLEAN)) > _MOST_STEPS:
                    return None
                first = level + 1
            level += 1
    except (ValueError, IndexError):  # a function that raises, so far out
        return None
    return first
