"""Share the work of one batch among the terms.

Each term of the head gets a whole number of draws, and one more draw goes to the geometric tail.
These are stratified counts whose strata end exactly where terms do, so the head's counts are not
random at all, and its means add nothing to the variance. For a price λ on cost, every term takes
the N that minimises variance + λ·cost, and bisection on λ meets a tolerance or a budget.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from operator import mul
from statistics import fmean
from typing import NamedTuple

import numpy as np

from umlmc.method.levels import LevelDistribution
from umlmc.numerics.jit import Floats, kernel

TERMS = 56
_EXPONENTS = np.arange(41.0)
POWERS = 2**_EXPONENTS
_MOST, _NO_CURVES = float(POWERS[-1]), np.empty((0, 0))
_STEEPEST = -2.25  # power of N at which the variance of a mean of Sobol points is believed to fall
_HALF_FADED = 4  # doublings of N past the measurements, over which half of their gain is counted on
_LUCK = 3  # times its mean, which a variance with 7 degrees of freedom passes once in 250
_SURE = 64  # degrees of freedom, from which a measured variance is taken as it is


@lru_cache(maxsize=256)
def sobol_curve(variance: float, rungs: tuple[tuple[int, float, int], ...]) -> Floats:
    """The variance of the mean of each of POWERS Sobol points, from noisy `Rung`s at some."""
    rungs = tuple(rung for rung in rungs if rung[1] > 0)
    if len({points for points, _, _ in rungs}) < 2:
        return variance / POWERS
    x = [points.bit_length() - 1 for points, _, _ in rungs]
    y = [math.log2(v) + 1.5 / freedom for _, v, freedom in rungs]  # the mean of a log χ² is low
    weights = [min(freedom, 32) * points ** (1 / 1.5) for points, _, freedom in rungs]
    centre, height = fmean(x, weights), fmean(y, weights)
    leverage = [weight * (power - centre) for weight, power in zip(weights, x, strict=True)]
    slope = min(max(sum(map(mul, leverage, y)) / sum(map(mul, leverage, x)), _STEEPEST), -1)
    beyond = np.maximum(_EXPONENTS - max(x), 0)
    fading = (slope + 1) * beyond**2 / (beyond + _HALF_FADED)
    curve = np.exp2(height + slope * (_EXPONENTS - centre) - fading)
    for power, (_, measured, freedom) in zip(x, rungs, strict=True):
        if freedom >= _SURE:
            curve[power] = measured
    per_point: Floats = np.minimum.accumulate(np.minimum(curve * POWERS, 2 * variance))
    # Short sequences may have missed rare draws that the longest has met, so it overrules them.
    points, measured, _ = max(rungs)
    least = points * measured / _LUCK
    shortfall = least / (float(per_point[max(x)]) or math.inf)
    if shortfall > 1:
        per_point = np.maximum(per_point, np.minimum(_LUCK * shortfall * per_point, _LUCK * least))
    return per_point / POWERS


@kernel
def _at_price(
    table: Floats, curves: Floats, nested: bool, penalty: float, price: float, out: Floats
) -> None:
    """`table` has a row for each term: its variance and cost, and those of the tail after it.

    `out` gets the counts, and last the length of the head, and the variance and cost of a batch.
    """
    variance, cost, least, count = 0.0, 0.0, math.inf, _MOST
    for term in range(len(table)):
        own, charge = table[term, 0], table[term, 1]
        if len(curves):
            own, count, points = curves[term, 0], 1.0, 1.0
            for power in range(1, curves.shape[1]):
                points *= 2
                if curves[term, power] + price * charge * (points - count) < own:
                    own, count = curves[term, power], points
        else:
            wanted = np.floor(math.sqrt(own / charge) / math.sqrt(price) + 0.5)
            most = count if nested else _MOST
            count = most if wanted > most else wanted if wanted > 1 else 1.0
            own /= count
        out[term], variance, cost = count, variance + own, cost + count * charge
        loss = variance + penalty * table[term, 2] + price * (cost + table[term, 3])
        if loss < least or term == 0:
            least, out[-3] = loss, term + 1
            out[-2], out[-1] = variance + table[term, 2], cost + table[term, 3]


@lru_cache(maxsize=64)
def _tail_shares(exponent: float, cumulative: bool, size: int) -> Floats:
    tail = LevelDistribution(tail_exponent=exponent)
    return (tail.survival if cumulative else tail.probabilities)(size)


class Allocation(NamedTuple):
    """One batch."""

    counts: list[float]  # of the head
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
    penalty: float  # the weight of the tail's variance

    @cached_property
    def _table(self) -> Floats:
        shares = _tail_shares(self.tail_exponent, self.cumulative, self.window)
        # A term past the last level is free, and is zero.
        heads = min(np.count_nonzero(self.costs), TERMS - self.window)
        tail_variances = np.correlate(self.squares[1:], 1 / shares)
        columns = (self.variances, self.costs, tail_variances, np.correlate(self.costs[1:], shares))
        return np.array([column[:heads] for column in columns]).T.copy()

    def variance_of(self, counts: Floats) -> float:
        """Of a batch with this head."""
        terms = np.arange(len(counts))
        if self.curves is None:
            head = self.variances[terms] / counts
        else:
            head = self.curves[terms, np.log2(counts).astype(int)]
        return float(head.sum() + self._table[len(counts) - 1, 2])

    def boundary(self, variance: float, cost: float) -> tuple[Allocation, Allocation]:
        """The allocations on each side of the price below which `variance` is met or `cost` passed.

        The dearer is first.
        """
        curves = _NO_CURVES if self.curves is None else self.curves
        given = (self._table, curves, self.cumulative, self.penalty)
        ratios = self.squares[:4] / np.maximum(self.costs[:4], self.costs[0] / 4)
        centre = max(math.log2(max(ratios.tolist()) or 1.0), -800)  # a price must not underflow
        low, high, out = centre - 200, min(centre + 56, 1000), np.empty(TERMS + 3)
        for _ in range(12):
            middle = (low + high) / 2
            _at_price(*given, 2.0**middle, out)
            low, high = (middle, high) if out[-1] > cost or out[-2] <= variance else (low, middle)

        def allocation(exponent: float) -> Allocation:
            _at_price(*given, 2.0**exponent, out)
            return Allocation(out[: int(out[-3])].tolist(), *out[-2:].tolist())

        return allocation(low), allocation(high)

    def distribution(self, allocation: Allocation) -> tuple[LevelDistribution, int]:
        """The distribution and the n whose stratified counts are the allocation's."""
        counts = allocation.counts
        if self.cumulative:
            return LevelDistribution.from_survival([*counts, 1], self.tail_exponent), int(counts[0])
        return LevelDistribution(tuple(counts), 1, self.tail_exponent), int(sum(counts)) + 1
