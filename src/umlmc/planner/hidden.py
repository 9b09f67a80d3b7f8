"""Look behind the usual payoffs for a huge one that is too rare for the pilot to have drawn.

A premium with a catastrophe is the type. Plain draws show an ordinary variance, and the run would
miss the event and say nothing. Stretched noise meets it.
"""

from functools import cache
from statistics import NormalDist

import numpy as np
from numpy.random import Generator

from umlmc.numerics.elementary import distribution
from umlmc.numerics.jit import Floats
from umlmc.problems import Problem

LARGEST = 8.0  # normal that a uniform can stand for
SUSPECT_KURTOSIS = 40
_STRETCH = 3.0
_HUGE, _FLOOR = 30, 10  # plain deviations: that raise a suspicion, and that no usual draw reaches


@cache
def _chances(draws: int) -> Floats:
    """The plain chance of a half-space that holds 1, 2, … of the stretched draws."""
    normal, shares = NormalDist(), np.arange(1, draws + 1) / (draws + 1)
    return np.array([normal.cdf(_STRETCH * normal.inv_cdf(share)) for share in shares])


def hidden_floor(problem: Problem, rng: Generator, level: int, draws: int) -> float:
    """A size that parts such an event's draws from the usual ones, or 0 if none shows."""
    pair = (-1, level)
    z = _STRETCH * rng.standard_normal((problem.dimension(pair), draws))
    try:
        plain = problem.sample(pair, draws, rng)[0]
        stretched = problem.sample(pair, draws, rng, distribution(z.clip(-LARGEST, LARGEST)))[0]
    except (ValueError, IndexError):  # a function that raises, so far out
        return 0.0
    with np.errstate(all="ignore"):
        # Quantiles, because the plain draws may have met the event too.
        centres = np.sort(plain)[:, draws // 2, None]
        deviation = float(np.sort(np.abs(plain - centres).max(axis=0))[-1 - draws // 100]) / 2.6
        sizes = np.abs(stretched - centres).max(axis=0) / deviation
        sizes = np.sort(sizes[(sizes > _HUGE) & (sizes < np.inf)])[::-1]
        kurtoses = sizes**4 * _chances(draws)[: len(sizes)] if len(sizes) else sizes
    return _FLOOR * deviation if (kurtoses > SUSPECT_KURTOSIS).any() else 0.0
