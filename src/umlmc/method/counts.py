"""How many draws each level gets: the Nᵢ of Theorem 7.

Every scheme is written for the tail counts Ñᵢ = #{j : R⁽ʲ⁾ ≥ i}, which the sum estimators use.
The single-term counts are their differences. No scheme draws the n levels R⁽ʲ⁾ one by one: time
and memory are proportional to the depth reached, and the depth has no cap.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from umlmc.method.levels import LevelDistribution
from umlmc.numerics.jit import Floats, Ints


class Scheme(NamedTuple):
    """The law of the tail counts: draws (runs × depth), and the moments of the first `size`."""

    draw: Callable[[LevelDistribution, int, int, Generator], Ints]
    mean: Callable[[LevelDistribution, int, int], Floats]
    covariance: Callable[[LevelDistribution, int, int], Floats]


def _floor(values: Floats) -> Floats:
    """Floor, except that 2.9999999999999996 (ten times 0.3, rounded) counts as 3."""
    return np.floor(values * (1 + 2.0**-50))


def _from_tail(values: Floats) -> Floats:
    return np.cumsum(values[::-1])[::-1]


def _fit(values: Floats, size: int) -> Floats:
    return np.pad(values[:size], (0, max(size - len(values), 0)))


def _deeper(values: Floats) -> Floats:
    """The matrix of values[max(i, k)]."""
    index = np.arange(len(values))
    return values[np.maximum.outer(index, index)]


def _thin(columns: list[Ints], survival: Floats, exponent: float, rng: Generator) -> Ints:
    """Let each draw counted in the last column go on, level by level, until none is left."""
    while np.count_nonzero(columns[-1]):
        i = len(columns)
        ratio = min(survival[i] / survival[i - 1], 1) if i < len(survival) else 2.0**-exponent
        columns.append(rng.binomial(columns[-1], ratio))
    return np.array(columns).T.copy()


def _proportional(levels: LevelDistribution, n: int, size: int) -> Floats:
    return levels.survival(size, n)


def _multinomial(means: Floats) -> Floats:
    """The covariance of the tail counts of means[0] independent draws."""
    covariance: Floats = _deeper(means) - np.outer(means, means) / means[0]
    return covariance


def _independent(first: Ints, levels: LevelDistribution, rng: Generator) -> Ints:
    return _thin([first], levels.survival(len(levels.head) + 1), levels.tail_exponent, rng)


def iid(levels: LevelDistribution, n: int, runs: int, rng: Generator) -> Ints:
    """Examples 9 and 10: n independent levels."""
    return _independent(np.full(runs, n), levels, rng)


def poisson(levels: LevelDistribution, n: int, runs: int, rng: Generator) -> Ints:
    """Example 8: independent Poisson counts with means n·pᵢ."""
    return _independent(rng.poisson(n, runs), levels, rng)


def stratified(levels: LevelDistribution, n: int, runs: int, rng: Generator) -> Ints:
    """Definition 13: one uniform in each of n strata. Only a stratum cut by n·p̃ᵢ matters."""
    means = levels.survival(levels.reach(n) + 1, n)
    whole = means.astype(np.int64)
    cut = sorted(set(whole.tolist()))
    stratum = [*map(cut.index, whole.tolist())]
    counts = whole + (rng.random((runs, len(cut)))[:, stratum] < means - whole)
    return _thin(list(counts.T), means, levels.tail_exponent, rng)


def _on_lattice(means: Floats, shift: Floats) -> Ints:
    """How many of shift, shift + 1, … lie below each of `means`."""
    whole = np.floor(means).astype(np.int64)
    counts: Ints = whole + (shift[:, None] < means - whole)
    return counts


def _descend(point: Floats, edge: float, exponent: float, rng: Generator) -> tuple[Floats, Ints]:
    """Follow a uniform `point` that is below `edge` down the geometric tail.

    Returns the point, and its counts beyond the edge. Thinning decides the depth, which 53 bits
    would cap. The point then moves to match, because the shallow levels' counts depend on it too.
    """
    beyond = _thin([(point < edge).astype(np.int64)], np.array([edge]), exponent, rng)[:, 1:]
    ratio = 2.0**-exponent
    moved = ratio ** beyond.sum(axis=1) * (ratio * edge + (1 - ratio) * point)
    return np.where(point < edge, moved, point), beyond


def systematic(levels: LevelDistribution, n: int, runs: int, rng: Generator) -> Ints:
    """Definition 14: all strata share one uniform."""
    means = levels.survival(levels.reach(n) + 1, n)
    shift, beyond = _descend(rng.random(runs), means[-1], levels.tail_exponent, rng)
    return np.hstack([_on_lattice(means, shift), beyond])


def _lattice_sizes(n: int) -> list[float]:
    return [2.0**digit for digit in reversed(range(n.bit_length())) if n >> digit & 1]


def low_discrepancy(levels: LevelDistribution, n: int, runs: int, rng: Generator) -> Ints:
    """Remark 17, with van der Corput's sequence: one shifted lattice per binary digit of n."""
    # The points are at least 1/(2n) apart, so at most one lies beyond this depth.
    survival = levels.survival(levels.reach(2 * n) + 1)
    sizes = np.array(_lattice_sizes(n))[:, None]
    offsets = np.cumsum(0.5 / sizes, axis=0) - 0.5 / sizes
    firsts = (rng.random(runs) + offsets) % (1 / sizes)  # each lattice's lowest point
    lowest, beyond = _descend(firsts.min(axis=0), survival[-1], levels.tail_exponent, rng)
    shifts = (firsts - firsts.min(axis=0) + lowest) * sizes
    return np.hstack([sum(map(_on_lattice, survival * sizes, shifts)), beyond])


def _rounding_covariance(levels: LevelDistribution, n: int, size: int, shared: bool) -> Floats:
    fraction, whole = np.modf(levels.survival(size, n))
    together = np.minimum.outer(fraction, fraction) - np.outer(fraction, fraction)
    return np.where(shared | np.equal.outer(whole, whole), together, 0.0)


def _lattices_covariance(levels: LevelDistribution, n: int, size: int) -> Floats:
    """Of `low_discrepancy`, for which Remark 17 gives only a bound.

    Each lattice rounds its count up for some shifts. While a small lattice's shift goes round once,
    that of one r times as large goes round r times, from a half. Whole turns add no covariance.
    """
    survival, sizes = levels.survival(size), _lattice_sizes(n)
    fractions = [points * survival % 1 for points in sizes]
    covariance = np.zeros((size, size))
    for own in fractions:
        covariance += np.minimum.outer(own, own) - np.outer(own, own)
    for large, small in combinations(range(len(sizes)), 2):
        # The last part of a turn is as long as the large lattice's own fraction.
        up, turn = fractions[large][:, None], fractions[large]
        both = np.clip(turn - 0.5, 0, up) + np.minimum(turn, np.maximum(up - 0.5, 0))
        cross = (both - up * turn) * sizes[small] / sizes[large]
        covariance += cross + cross.T
    return covariance


# The remaining schemes are fixed counts plus independent draws. A split gives the two parts of
# the mean tail counts, to a depth of at least `size` and at least the distribution's reach.
Split = Callable[[LevelDistribution, int, int], tuple[Floats, Floats]]


def _depth(levels: LevelDistribution, n: int, size: int) -> int:
    return max(size, levels.reach(n) + 1)


def residual(levels: LevelDistribution, n: int, size: int) -> tuple[Floats, Floats]:
    """Definition 15: ⌊n·pᵢ⌋ for certain, and the remainders at random. ñᵢ sums over k ≥ i."""
    depth = _depth(levels, n, size)
    means = levels.probabilities(depth, n)
    fixed = _floor(means)
    left = _from_tail(np.maximum(means - fixed, 0)) + levels.survival(depth + 1, n)[-1]
    return _from_tail(fixed), left * ((n - fixed.sum()) / left[0])


def hybrid(levels: LevelDistribution, n: int, size: int) -> tuple[Floats, Floats]:
    """Example 11: MLMC until a level would get no draw, and independent draws from there on."""
    depth = _depth(levels, n, size)
    fixed = _floor(levels.probabilities(depth, n))
    last = int(np.argmin(fixed > 0))
    fixed[last:] = 0
    survival = levels.survival(depth, n)
    return _from_tail(fixed), np.ceil(survival[last]) * np.minimum(survival / survival[last], 1)


def mlmc_single(levels: LevelDistribution, n: int, size: int) -> tuple[Floats, Floats]:
    """Definition 18: ⌊n·pᵢ⌋ and nothing more, hence biased."""
    fixed = _from_tail(_floor(levels.probabilities(_depth(levels, n, size), n)))
    return fixed, 0 * fixed


def mlmc_sum(levels: LevelDistribution, n: int, size: int) -> tuple[Floats, Floats]:
    """Definition 18: ⌊n·p̃ᵢ⌋ and nothing more, hence biased."""
    fixed = _floor(levels.survival(_depth(levels, n, size), n))
    return fixed, 0 * fixed


def _fixed_plus_independent(split: Split) -> Scheme:
    def draw(levels: LevelDistribution, n: int, runs: int, rng: Generator) -> Ints:
        fixed, left = split(levels, n, 0)
        counts = _thin([np.full(runs, round(left[0]))], left, levels.tail_exponent, rng)
        counts = np.pad(counts, ((0, 0), (0, max(len(fixed) - counts.shape[1], 0))))
        return counts + _fit(fixed, counts.shape[1]).astype(np.int64)

    def mean(levels: LevelDistribution, n: int, size: int) -> Floats:
        fixed, left = split(levels, n, size)
        return (fixed + left)[:size]

    def covariance(levels: LevelDistribution, n: int, size: int) -> Floats:
        left = split(levels, n, size)[1][:size]
        return _multinomial(left) if left[0] else np.zeros((size, size))

    return Scheme(draw, mean, covariance)


SCHEMES = {
    "mlmc": _fixed_plus_independent(mlmc_single),
    "iid": Scheme(iid, _proportional, lambda *law: _multinomial(_proportional(*law))),
    "stratified": Scheme(stratified, _proportional, partial(_rounding_covariance, shared=False)),
    "residual": _fixed_plus_independent(residual),
    "systematic": Scheme(systematic, _proportional, partial(_rounding_covariance, shared=True)),
    "poisson": Scheme(poisson, _proportional, lambda *law: _deeper(_proportional(*law))),
    "hybrid": _fixed_plus_independent(hybrid),
    "low-discrepancy": Scheme(low_discrepancy, _proportional, _lattices_covariance),
}
# Only MLMC rounds differently for the sum estimators.
SUM_SCHEMES = SCHEMES | {"mlmc": _fixed_plus_independent(mlmc_sum)}
