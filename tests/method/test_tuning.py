"""The optimisers of Section 6, against brute force."""

from itertools import combinations, pairwise

import numpy as np
import pytest

from umlmc.method import tuning


def ire(shares, variances, costs):
    return (variances / shares).sum(axis=-1) * (shares * costs).sum(axis=-1)


def instance(seed, size=7):
    """Increments, some negative, of a positive var(Y − Y_ℓ); and rising costs."""
    rng = np.random.default_rng(seed)
    remainders = rng.lognormal(0, 1, size) * rng.uniform(1.2, 4) ** -np.arange(size)
    return -np.diff(remainders, append=0), np.cumsum(
        rng.uniform(0.5, 1, size) * 2.0 ** np.arange(size)
    )


def subsets(size):
    return [(*some, size - 1) for k in range(size) for some in combinations(range(size - 1), k)]


def best_partition(variances, costs):
    """The least IRE over every way to make neighbours share a value."""
    best = np.inf
    for ends in subsets(len(costs)):
        spans = [slice(a + 1, b + 1) for a, b in pairwise((-1, *ends))]
        v, c = (np.array([values[span].sum() for span in spans]) for values in (variances, costs))
        if (v > 0).all() and (np.diff(v / c) <= 0).all():
            best = min(best, np.sqrt(v * c).sum() ** 2)
    return best


@pytest.mark.parametrize("seed", range(5))
def test_no_distribution_beats_the_single_term_optimum(seed):
    variances, costs = np.abs(instance(seed))
    best = tuning.single_term_optimum(variances, costs)
    rivals = best * np.random.default_rng(seed).lognormal(0, 0.05, (5000, len(best)))
    assert best.sum() == pytest.approx(1)
    assert ire(best, variances, costs) <= ire(rivals, variances, costs).min()


def test_monotone_optimum_equals_brute_force():
    for variances, costs in map(instance, range(60)):
        shares = tuning.monotone_optimum(variances, costs)
        assert shares[0] == 1 and (np.diff(shares) <= 0).all()
        assert ire(shares, variances, costs) == pytest.approx(best_partition(variances, costs))


def test_dynamic_programme_equals_brute_force():
    for increments, costs in (instance(seed, 6) for seed in range(60)):
        reached = np.cumsum(increments)
        values = {
            kept: best_partition(np.diff(reached[list(kept)], prepend=0), costs[list(kept)])
            for kept in subsets(len(costs))
        }
        found = tuning.best_subsequence(increments, costs)
        assert values[found] == pytest.approx(min(values.values()))


@pytest.mark.parametrize("optimum", [tuning.single_term_optimum, tuning.monotone_optimum])
def test_a_level_with_no_variance_is_still_drawn(optimum):
    assert optimum(np.array([0.0, 1.0, 0.0]), np.array([1.0, 2.0, 4.0])).min() > 0
