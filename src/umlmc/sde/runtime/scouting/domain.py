"""What bounds cannot settle at the end of a function's domain, measured alike on every seed.

A coarse step can take a positive process below zero, where its logarithm is NaN. No draw may be
dropped, so such levels are not used. Their NaNs may be too rare for a pilot to meet and yet common
enough for a run, so they are sought with stretched noise. And where true paths reach a root, how
fast the levels decay depends on how long they stay.
"""

import math
from dataclasses import replace

import numpy as np

from umlmc.numerics.elementary import distribution
from umlmc.problems import Known, NonFiniteError, Problem
from umlmc.sde.analysis.regularity import MATERIAL, Regularity
from umlmc.sde.programs import Roughness

_PATHS, _STRETCH, _LARGEST = 256, 2.0, 8.0
_CLEAN, _MOST_STEPS = 3, 2**12  # levels in a row, and in one path
_ROOT_STEPS, _ROOT_LEVELS = 16, 4  # in a path of the coarser level looked at, and on to the finer
_ROOT_DRAWS = 2**15
# Where a root matters, one path in a thousand escapes it at one level and not at the other. The
# differences then have this kurtosis or more, and this many times the payoff's own.
_ESCAPES, _BEYOND_THE_PAYOFF = 600, 30
_SLOW = 1.25  # a β at a root that no pilot could tell from 1
_BRISK = 1.5  # and one that it need not check


class OutOfTableError(NonFiniteError, IndexError):
    """A path has gone where a function's table has no entry."""


def _has_nan(problem: Problem, level: int) -> bool:
    rng, levels = np.random.default_rng(0), (-1, level)
    z = _STRETCH * rng.standard_normal((problem.dimension(levels), _PATHS))
    uniforms = distribution(z.clip(-_LARGEST, _LARGEST)) if len(z) else None
    return bool(np.isnan(problem.sample(levels, _PATHS, rng, uniforms)).any())


def _first_defined(problem: Problem) -> int | None:
    """None if fine meshes give NaN too, as when the true paths could leave the domain."""
    first = level = problem.known.min_level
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


def _rate_at_a_root(problem: Problem, first: int) -> float:
    """β, from the level `first` on. It is NaN if the draws are not finite, or do not differ.

    Rare escapes make it too noisy to fit. Their chance falls no faster than the step, so it is 1.
    """
    coarse = max(round(math.log2(_ROOT_STEPS / problem.cost((-1, 0)))), first + 1)
    fine, rng, seen = coarse + _ROOT_LEVELS, np.random.default_rng(0), []
    for levels in ((-1, fine - 1), (coarse - 1, coarse), (fine - 1, fine)):
        size = min(_ROOT_DRAWS, 2 * problem.chunk(levels))
        (draws,) = problem.sample(levels, size, rng)
        squares = (draws - draws.mean(axis=1, keepdims=True)) ** 2
        seen.append(squares[squares.mean(axis=1).argmax()])
    with np.errstate(all="ignore"):
        own, _, deep = ((each * each).mean() / each.mean() ** 2 for each in seen)
        rate = float(np.log2(seen[1].mean() / seen[2].mean())) / _ROOT_LEVELS
    return min(rate, 1.0) if deep > max(_ESCAPES, _BEYOND_THE_PAYOFF * own) else rate


def measured(problem: Problem, met: Regularity) -> Known:
    """What the problem knows already, with its first safe level and its β beside a root."""
    first = _first_defined(problem)
    known = replace(problem.known, safe_level=first)
    if known.variance_rate or first is None or met.root_chance < MATERIAL:
        return known
    if met.roughness >= Roughness.DISCONTINUOUS:
        return known
    if (rate := _rate_at_a_root(problem, first)) < _SLOW:
        return replace(known, variance_rate=min(max(rate, 0.1), 1.0), best_rate=1.0)
    return replace(known, variance_rate=_BRISK) if rate > _BRISK <= known.best_rate else known


def out_of_table() -> OutOfTableError:
    return OutOfTableError(
        "a path gave NaN on fine meshes too, most likely where an index is out of range. Clip the "
        "index, or lengthen the table"
    )
