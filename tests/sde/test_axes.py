"""Turning the Sobol coordinates keeps the law of the noise, and helps."""

import numpy as np
import pytest
from helpers import Z, assert_hits, distance
from scipy.special import ndtr, ndtri

import umlmc
from umlmc.sampling.tally import segment_sums
from umlmc.sde.runtime import rotation as axes


@pytest.mark.parametrize("dimension", [2, 5, 16, 40])
def test_the_map_is_orthogonal_and_takes_the_first_coordinate_to_the_first_axis(dimension):
    wanted = np.linalg.qr(np.random.default_rng(0).standard_normal((16, 3)))[0]
    matrix = axes.normals(ndtr(np.eye(dimension)), axes.rotation(wanted, dimension))
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(dimension), atol=1e-12)
    shared = wanted[:dimension, 0]
    assert abs(matrix[:16, 0] @ shared) == pytest.approx(np.linalg.norm(shared))


@pytest.mark.parametrize(("count", "paths"), [(1, 1), (2, 7), (4, 513), (6, 1100)])
def test_any_number_of_axes_turn_any_number_of_paths(count, paths):
    rng = np.random.default_rng(count)
    wanted, z = np.linalg.qr(rng.standard_normal((9, count)))[0], rng.standard_normal((11, paths))
    turned = axes.normals(ndtr(z), axes.rotation(wanted, 11))
    np.testing.assert_allclose(np.abs(wanted.T @ turned[:9]), np.abs(z[:count]), atol=1e-10)
    np.testing.assert_allclose(turned[9:], z[9:], atol=1e-10)


def test_quantiles_are_exact_in_the_bulk_at_its_edge_and_in_the_tails():
    low = np.concatenate([np.linspace(1e-4, 0.499, 5000), np.logspace(-15, -2, 5000)])
    uniforms = np.array([low, 1 - low])
    np.testing.assert_allclose(axes.normals(uniforms), ndtri(uniforms), rtol=1e-13)


def test_the_pilots_axes_keep_the_mean_and_cut_the_variance():
    problem = umlmc.SDE(
        lambda t, x: 0 * x,
        lambda t, x: 0.3 + 0 * x,
        np.zeros(24),
        payoff=lambda x: max(x.sum(), 0),
    )
    value, plan = 0.3 * (24 / 2 / np.pi) ** 0.5, umlmc.plan(problem, tol=1e-4, rng=1)
    assert_hits(umlmc.estimate(problem, plan=plan, rng=2), value)
    rng, sizes = np.random.default_rng(3), np.full(64, 1024)
    plain, turned = (
        segment_sums(each, (-1, 0), sizes, rng, sobol=True).ravel() / 1024
        for each in (problem, plan.adaptation.of(problem))
    )
    assert distance(turned, value) < Z < distance(turned, 1.005 * value)
    assert turned.var() < plain.var() / 20
