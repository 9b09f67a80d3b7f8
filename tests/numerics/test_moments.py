"""Running moments, and the functions that replace the C library's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from umlmc.numerics.elementary import any_log, normal_cdf
from umlmc.numerics.moments import Summary


@given(
    sizes=st.lists(st.integers(1, 50), min_size=3, max_size=8),
    offset=st.sampled_from([0, 1e3, -1e8]),
    scale=st.sampled_from([1e-30, 1, 1e30]),
)
def test_merged_moments_are_those_of_all_the_draws(sizes, offset, scale):
    draws = scale * (offset + np.random.default_rng(1).exponential(size=(2, sum(sizes))))
    merged = Summary()
    for part in np.split(draws, np.cumsum(sizes)[:-1], axis=1):
        merged.add(part)
    np.testing.assert_allclose(merged.mean, draws.mean(axis=1), rtol=1e-13)
    np.testing.assert_allclose(merged.variance, draws.var(axis=1, ddof=1), rtol=1e-6)
    np.testing.assert_allclose(merged.kurtosis, stats.kurtosis(draws, 1, fisher=False), rtol=1e-5)


def test_the_normal_distribution_function():
    x = np.append(np.linspace(-37, 9, 2001), [np.inf, -np.inf, np.nan])
    np.testing.assert_allclose([*map(normal_cdf, x)], special.ndtr(x), rtol=1e-12)


def test_the_logarithm_of_anything():
    x = np.array([5e-324, 1e-310, 1e-5, 3.0, 1e308, np.inf, 0.0, -1.0, np.nan])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose([*map(any_log, x)], np.log(x), rtol=1e-15)
