"""Single-term designs that reach a root-mean-square error `tol`, given a problem's exact moments.

Quantiles of the error would be too weak a target: MLMC with a tail that is almost never drawn is
unbiased and has MLMC's quantiles, at a vast variance.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from umlmc.method import theory
from umlmc.method.estimators import Design
from umlmc.method.levels import LevelDistribution
from umlmc.numerics.jit import Floats, Ints
from umlmc.study.analysis.slow.problems import COSTS, DEPTH, Summable

_TAIL_DRAWS = (0.5, 1, 2, 4)  # the mean numbers of draws past the head that are tried
_HEADS = 8  # and the lengths of head for each, from the shortest that could reach `tol`
_MOST_DRAWS = 2**46


def costs_of(counts: Ints) -> Floats:
    return counts @ COSTS[: counts.shape[1]]


def rmse(design: Design, problem: Summable) -> float:
    """By Theorem 7."""
    moments = problem.moments
    return float(np.hypot(theory.variance(design, moments) ** 0.5, theory.bias(design, moments)))


def _allocation(variances: Floats, allowed: float) -> Floats:
    """The cheapest counts of the first levels whose variance is `allowed`."""
    costs = COSTS[: len(variances)]
    counts: Floats = np.sqrt(variances / costs) * np.sqrt(variances * costs).sum() / allowed
    return counts


def mlmc(problem: Summable, tol: float) -> Design:
    """With the best last level, and so the best split of tol² between bias and variance."""
    left = tol**2 - np.cumsum(problem.means[::-1])[::-1] ** 2
    heads = np.flatnonzero(left[1:] > 0)[: 4 * _HEADS] + 1
    options = (np.ceil(_allocation(problem.variances[:head], left[head])) for head in heads)
    counts = min(options, key=lambda counts: counts @ COSTS[: len(counts)])
    # The one draw given to the tail is rounded away.
    return Design("single", LevelDistribution(tuple(counts), 1), int(counts.sum()) + 1, "mlmc")


def _scaled(design: Design, problem: Summable, tol: float) -> Design:
    """With the n that reaches `tol`. The variance is nearly proportional to 1/n."""
    for _ in range(3):
        design = replace(design, n=int(design.n * (rmse(design, problem) / tol) ** 2) + 1)
    while rmse(design, problem) > tol:
        design = replace(design, n=int(1.002 * design.n) + 1)
    return design


def geometric(problem: Summable, tol: float, scheme: str, exponent: float) -> Design:
    """One law for every tolerance, p_ℓ ∝ 2^(−exponent·ℓ), so that only n is chosen."""
    return _scaled(Design("single", LevelDistribution((), 1, exponent), 100, scheme), problem, tol)


def _candidates(problem: Summable, tol: float, scheme: str, exponent: float) -> Iterator[Design]:
    squares = problem.variances + problem.means**2
    shares = LevelDistribution((), 1, exponent).probabilities(DEPTH)
    tails = np.array([(squares[head:] / shares[: DEPTH - head]).sum() for head in range(DEPTH)])
    for draws in _TAIL_DRAWS:
        left = tol**2 - tails / draws
        for head in np.flatnonzero(left[1:] > 0)[:_HEADS] + 1:
            if scheme == "iid":
                counts = _allocation(squares[:head], left[head])
            else:  # whole counts are not random, so the means add no variance
                counts = np.ceil(_allocation(problem.variances[:head], left[head]))
            if (n := counts.sum() + draws) < _MOST_DRAWS:
                levels = LevelDistribution(tuple(counts), draws, exponent)
                yield Design("single", levels, int(np.ceil(n)), scheme)


def tuned(
    problem: Summable, tol: float, scheme: str, exponent: float, trials: int, rng: Generator
) -> Design:
    """MLMC's allocation on a head, and then a geometric tail: the least median cost in `trials`."""

    def median_cost(design: Design) -> float:
        return float(np.median(costs_of(design.draw_counts(trials, rng))))

    return _scaled(min(_candidates(problem, tol, scheme, exponent), key=median_cost), problem, tol)
