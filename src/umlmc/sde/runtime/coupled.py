"""The paths that one draw needs, and how their payoffs make the differences between levels."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats, Ints
from umlmc.problems import Levels
from umlmc.sde.programs import ANTITHETIC, PAIRED, PLAIN


class CoupledPaths(NamedTuple):
    """The paths of one draw, coarsest first, and how their payoffs make its terms."""

    levels: Ints  # of the increments that each reads
    readings: Ints  # PLAIN, ANTITHETIC or PAIRED
    mix: Floats  # (terms, coupled paths). Every term uses some coupled path


def as_coupled(paths: Sequence[tuple[int, int]], mix: Floats) -> CoupledPaths:
    """From each coupled path's level and reading."""
    levels, readings = np.array(paths, dtype=np.int64).T.copy()
    return CoupledPaths(levels, readings, np.ascontiguousarray(mix, dtype=float))


@lru_cache(maxsize=1024)
def for_levels(levels: Levels, reading: int) -> CoupledPaths:
    """With `PAIRED` coarse paths, or an `ANTITHETIC` one for each fine one, or all `PLAIN`."""
    if reading == PAIRED and levels != (-1, levels[-1]):
        if levels != (levels[-1] - 1, levels[-1]):
            raise ValueError("a path payoff couples only neighbouring levels, two at a time")
        return as_coupled([(levels[1], PAIRED), (levels[1], PLAIN)], np.array([[-1, 1]]))
    # An antithetic path cancels an error between neighbouring levels. Across a gap it would only
    # cost.
    doubled = [b for a, b in pairwise(levels) if reading == ANTITHETIC and b == a + 1 > 0]
    paths = sorted([(n, PLAIN) for n in levels if n >= 0] + [(n, ANTITHETIC) for n in doubled])
    mix = np.zeros((len(levels) - 1, len(paths)))
    for term, (coarse, fine) in enumerate(pairwise(levels)):
        for column, path in enumerate(paths):
            share = 0.5 if fine in doubled else 1.0
            mix[term, column] = share * (path[0] == fine) - (path == (coarse, PLAIN))
    return as_coupled(paths, mix)


@lru_cache(maxsize=1024)
def steps(levels: Levels, reading: int) -> float:
    """In one stretch, over all the coupled paths."""
    coupled = for_levels(levels, reading)
    return float((2.0 ** (coupled.levels - (coupled.readings == PAIRED))).sum())
