"""Share the work of one batch among the terms.

Each term of the head gets a whole number of draws, and one more draw goes to the geometric tail.
These are stratified counts whose strata end exactly where terms do, so the head's counts are not
random at all, and its means add nothing to the variance. For a price λ on cost, every term takes
the N that minimises variance + λ·cost, and bisection on λ meets a tolerance or a budget.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from umlmc.method.levels import LevelDistribution
from umlmc.numerics.jit import Floats

TERMS = 56
POWERS = 2.0 ** np.arange(41)
# The tail's variance comes from rare draws, which a sample variance tends to miss. Overweighting
# it keeps its share small, and so keeps the interval honest, for a few per cent more work.
_TAIL_PENALTY = 4


def sobol_curve(variance: float, rungs: Sequence[tuple[int, float, int]]) -> Floats:
    """The variance of the mean of each of POWERS Sobol points, from noisy `Rung`s at some."""
    points, measured, freedom = np.array([r for r in rungs if r[1] > 0]).reshape(-1, 3).T
    if len(set(points)) < 2:
        return variance / POWERS
    x, y = np.log2(points), np.log2(measured) + 1.5 / freedom  # the mean of a log χ² is low
    weights = np.minimum(freedom, 32) * 2.0 ** ((x - x.max()) / 1.5)
    centre, height = np.average(x, weights=weights), np.average(y, weights=weights)
    slope = (weights * (x - centre)) @ (y - height) / (weights @ (x - centre) ** 2)
    slope, powers = np.clip(slope, -2, -1), np.arange(len(POWERS))
    # The gain tends to fade with N, so only half of it is counted on past the measurements.
    curve = 2.0 ** (
        height + slope * (powers - centre) - (slope + 1) / 2 * np.maximum(powers - x.max(), 0)
    )
    sure = freedom >= 64
    curve[x[sure].astype(int)] = measured[sure]
    per_point: Floats = np.minimum.accumulate(np.minimum(curve * POWERS, 2 * variance))
    return per_point / POWERS


class Allocation(NamedTuple):
    """One batch."""

    counts: Floats  # of the head
    variance: float
    cost: float


@dataclass(frozen=True)
class Terms:
    """What the allocation needs to know of each of TERMS terms."""

    variances: Floats
    squares: Floats  # what a term in the tail adds to the variance, times its probability
    costs: Floats
    curves: Floats | None  # a `sobol_curve` for each, if Sobol points are used
    cumulative: bool  # a sum estimator
    tail_exponent: float
    window: int  # how many terms of the tail to count

    @cached_property
    def _tails(self) -> tuple[Floats, Floats]:
        """The tail's variance and cost after a head of 1, 2, … terms."""
        tail = LevelDistribution(tail_exponent=self.tail_exponent)
        shares = (tail.survival if self.cumulative else tail.probabilities)(self.window)
        squares, costs = (
            sliding_window_view(a[1:], self.window) for a in (self.squares, self.costs)
        )
        heads = np.count_nonzero(self.costs)  # a term past the last level is free, and is zero
        return (squares @ (1 / shares))[:heads], (costs @ shares)[:heads]

    def at_price(self, price: float) -> Allocation:
        tail_variances, tail_costs = self._tails
        costs = self.costs[: len(tail_costs)]
        if self.curves is None:
            single = self.variances[: len(costs)]
            counts = np.clip(np.rint(np.sqrt(single / costs) / np.sqrt(price)), 1, POWERS[-1])
            if self.cumulative:
                counts = np.minimum.accumulate(counts)
            variances = single / counts
        else:
            curves = self.curves[: len(costs)]
            best = (curves + np.outer(price * costs, POWERS)).argmin(axis=1)
            counts, variances = POWERS[best], curves[np.arange(len(best)), best]
        variance, cost = variances.cumsum(), (counts * costs).cumsum() + tail_costs
        last = int((variance + _TAIL_PENALTY * tail_variances + price * cost).argmin())
        return Allocation(counts[: last + 1], variance[last] + tail_variances[last], cost[last])

    def variance_of(self, counts: Floats) -> float:
        """Of a batch with this head."""
        terms = np.arange(len(counts))
        if self.curves is None:
            head = self.variances[terms] / counts
        else:
            head = self.curves[terms, np.log2(counts).astype(int)]
        return float(head.sum() + self._tails[0][len(counts) - 1])

    def boundary(self, too_dear: Callable[[Allocation], bool]) -> tuple[Allocation, Allocation]:
        """The allocations just on the dear side of a test, and just on the cheap side."""
        centre = np.log2(
            (self.squares[:4] / np.maximum(self.costs[:4], self.costs[0] / 4)).max() or 1.0
        )
        centre = max(centre, -800)  # a price must not underflow
        low, high = centre - 200, centre + 56
        for _ in range(12):
            middle = (low + high) / 2
            low, high = (middle, high) if too_dear(self.at_price(2.0**middle)) else (low, middle)
        return self.at_price(2.0**low), self.at_price(2.0**high)

    def distribution(self, allocation: Allocation) -> tuple[LevelDistribution, int]:
        """The distribution and the n whose stratified counts are the allocation's."""
        counts = allocation.counts
        if self.cumulative:
            return LevelDistribution.from_survival([*counts, 1], self.tail_exponent), int(counts[0])
        return LevelDistribution(tuple(counts), 1, self.tail_exponent), int(counts.sum()) + 1
