"""Section 6: the distributions that minimise (Σᵢ vᵢ / qᵢ)(Σᵢ qᵢ κᵢ).

For the single-term estimator q = p and vᵢ = var Δᵢ. For the sums q = p̃, which may not increase,
and for the coupled sum vᵢ is `theory.variance_increments`.
"""

import math
from itertools import accumulate

import numpy as np

from umlmc.method.levels import LevelDistribution
from umlmc.numerics.jit import Floats

# A term that showed no variance may still have a mean, so it must still be drawn.
_LEAST_SHARE = 1e-6


def _floored(shares: Floats, costs: Floats) -> Floats:
    """Give every term a little of the work: term i at least _LEAST_SHARE · 2^(−i/2) of it."""
    work = float(shares @ costs) or 1.0
    least = _LEAST_SHARE * work * 2.0 ** (-0.5 * np.arange(len(costs))) / costs
    return np.where(shares > 0, shares, least)


def single_term_optimum(variances: Floats, costs: Floats) -> Floats:
    """pᵢ ∝ √(var Δᵢ / κᵢ), summing to one, and never zero."""
    shares = _floored(np.sqrt(variances / costs), costs)
    normalised: Floats = shares / shares.sum()
    return normalised


def monotone_optimum(variances: Floats, costs: Floats) -> Floats:
    """The best non-increasing p̃, with p̃₀ = 1. Some of the `variances` may be negative.

    Neighbours that would be out of order share one value, that of their pooled variance and cost.
    """
    from scipy.optimize import isotonic_regression  # slow to import, and seldom needed

    pooled = isotonic_regression(variances / costs, weights=costs, increasing=False).x
    shares = np.minimum.accumulate(_floored(np.sqrt(np.maximum(pooled, 0)), costs))
    normalised: Floats = shares / shares[0]
    return normalised


def single_term_distribution(
    variances: Floats, costs: Floats, head: int, tail_exponent: float
) -> LevelDistribution:
    """The optimum on the first `head` terms, and a geometric tail with the mass of the rest."""
    shares = single_term_optimum(variances, costs)
    return LevelDistribution(tuple(shares[:head]), shares[head:].sum(), tail_exponent)


def sum_distribution(
    variances: Floats, costs: Floats, head: int, tail_exponent: float
) -> LevelDistribution:
    """The monotone optimum for p̃₀, …, p̃_head, and geometric from there on."""
    survival = monotone_optimum(variances, costs)
    return LevelDistribution.from_survival(survival[: head + 1], tail_exponent)


def best_subsequence(increments: Floats, costs: Floats) -> tuple[int, ...]:
    """The levels that a coupled sum of telescoping terms should keep, in O(m³). The last is kept.

    increments[ℓ] is var(Y − Y_(ℓ−1)) − var(Y − Y_ℓ), and costs[ℓ] is the cost of Y_ℓ. A jump from
    level a to b has variance v, the sum of the increments in between, and adds √(v·costs[b]) to the
    root of the IRE, provided that v / costs[b] falls from jump to jump. Where it would not, two
    levels would share a p̃, and dropping the first is cheaper. (Rhee and Glynn 2015, Section 3.)
    """
    reached = [0.0, *accumulate(increments)]

    def ratio(a: int, b: int) -> float:
        return float((reached[b + 1] - reached[a + 1]) / costs[b])

    # best[b] maps each a to the least total, and its levels, of the routes that end with a → b.
    best: list[dict[int, tuple[float, tuple[int, ...]]]] = []
    for b in range(len(costs)):
        best.append({})
        for a in range(-1, b):
            routes = (
                [(0.0, ())]
                if a < 0
                else [route for before, route in best[a].items() if ratio(before, a) >= ratio(a, b)]
            )
            if routes and ratio(a, b) >= 0:
                total, levels = min(routes)
                best[b][a] = (total + costs[b] * math.sqrt(ratio(a, b)), (*levels, b))
    if not best[-1]:
        raise ValueError("increments must have a non-negative sum, as a variance does")
    return min(best[-1].values())[1]
