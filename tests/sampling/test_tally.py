"""Sums over Sobol nets whose end cells are narrow."""

import math

import numpy as np
import pytest
from helpers import Z, distance, variance_distance
from scipy import special, stats

import umlmc
from umlmc.numerics.ends import narrow
from umlmc.numerics.sobol import SobolSequences
from umlmc.sampling.tally import segment_sums

MEAN = math.exp(0.125)


def lognormal(offset=0.0):
    def sample(level, size, rng, uniforms):
        return offset + np.exp(0.5 * special.ndtri(uniforms[:, 0]))

    return umlmc.Differences(sample, lambda level: 2**level, uniforms=1)


def means(problem, size, nets, **keywords):
    sizes, rng = np.full(nets, size), np.random.default_rng(size)
    return segment_sums(problem, (-1, 0), sizes, rng, sobol=True, **keywords).ravel() / size


@pytest.mark.parametrize("size", [16, 17, 48, 256, 4096])
def test_the_weights_keep_the_mean(size):
    assert distance(means(lognormal(), size, 400), MEAN) < Z


def test_without_its_weights_a_net_is_wrong():
    sizes, rng = np.full(400, 256), np.random.default_rng(1)
    (points,), weights = SobolSequences(1, sizes, rng).points(0, 400 * 256), np.empty(400 * 256)
    narrow(points, sizes.cumsum(), 0, weights)
    assert weights.reshape(400, -1).sum(axis=1) == pytest.approx(256, rel=1e-12)
    assert points.min() > 0 and points.max() < 1
    unweighted = np.exp(0.5 * special.ndtri(points)).reshape(400, -1).mean(axis=1)
    assert distance(unweighted, MEAN) > Z


@pytest.mark.parametrize("size", [17, 18, 24, 48, 2048, 2**15])
def test_the_weights_are_the_slope_of_a_map_from_the_interval_onto_itself(size):
    cells = size & -size
    points, weights = (np.arange(size) + 0.5) / size, np.empty(size)
    narrow(points, np.array([size]), 0, weights)
    np.testing.assert_allclose(points, (weights.cumsum() - weights / 2) / size, rtol=1e-11)
    assert weights.mean() == pytest.approx(1, rel=1e-12)
    assert np.ptp(weights.reshape(cells, -1), axis=1).max() < 1e-12


def test_an_offset_adds_no_noise_even_across_chunks():
    plain, offset = (means(lognormal(each), 2**17, 3) for each in (0.0, 1e6))
    assert offset - 1e6 == pytest.approx(plain, abs=1e-8)


def test_errors_are_smaller_and_less_skewed_than_with_equal_cells():
    rng = np.random.default_rng(2)
    equal = np.exp(0.5 * special.ndtri((np.arange(1024) + rng.random((4000, 1024))) / 1024))
    ours = means(lognormal(), 1024, 4000)
    assert stats.skew(equal.mean(axis=1)) > 2 > 1 > abs(stats.skew(ours))
    assert ours.var() < equal.mean(axis=1).var() / 20


def test_the_watcher_sees_the_law_of_a_draw():
    seen = []
    for nets in range(100, 140):
        sizes, rng = np.full(nets, 64), np.random.default_rng(nets)
        segment_sums(lognormal(), (-1, 0), sizes, rng, sobol=True, watch=seen.append)
    draws = np.concatenate(seen, axis=-1).ravel()
    assert distance(draws, MEAN) < Z
    assert variance_distance(draws, math.exp(0.5) - math.exp(0.25)) < Z
