"""Heston's price, watched all the time."""

import math

import numpy as np
import pytest
from helpers import Z, assert_hits, distance
from scipy import stats

import umlmc
from umlmc import models
from umlmc.sde.runtime import heston as heston_path
from umlmc.sde.schemes.forms import halving

WILD = {
    "x0": 100,
    "strike": 100,
    "kappa": 2.5,
    "sigma": 0.66,
    "rho": -0.8,
}  # Feller's ratio is 0.46


def test_an_up_and_out_call():
    problem = models.heston(**WILD, payoff="up-and-out-call", barrier=135)
    result = umlmc.estimate(problem, tol=0.02, rng=1, workers=1)
    assert abs(result.mean - 9.160) < Z * math.hypot(result.standard_error, 0.005)
    assert not result.warnings


@pytest.mark.parametrize("sigma", [0.1, 0.66, 2.0])
def test_a_middle_is_exact_and_its_normal_is_free_of_the_end(sigma):
    kappa, theta, start, h, paths = 2.5, 0.04, 0.03, 0.2, 100_000
    z = np.random.default_rng(1).standard_normal((1, halving.WITH_MIDDLE, paths))
    values = np.full((3, paths), start)
    halving.draw(z, h, halving.parameters((kappa, theta, sigma)), values, np.empty((2, paths)))
    keep = math.exp(-kappa * h / 2)
    scale, freedom = sigma**2 * (1 - keep) / (4 * kappa), 4 * kappa * theta / sigma**2
    early, late = (
        stats.ncx2.cdf(values[k + 1] / scale, freedom, keep * values[k] / scale + 1e-100)
        for k in (0, 1)
    )
    for uniforms in (early, late):
        assert distance(uniforms[:, None] < [0.1, 0.5, 0.9], np.array([0.1, 0.5, 0.9])) < Z
    assert distance((early - 0.5) * (late - 0.5), 0) < Z
    assert distance(z[0, halving.BULGE] * values[2], 0) < Z


@pytest.mark.parametrize(
    "option",
    [
        {"payoff": "asian-put"},
        {"payoff": "lookback-call"},
        {"payoff": "lookback-put"},
        {"payoff": "down-and-in-put", "barrier": 0.9},
        {"payoff": "up-and-out-call", "barrier": 1.3},
    ],
)
@pytest.mark.parametrize("sigma", [0, 1e-4])
def test_with_a_fixed_variance_it_is_gbm(option, sigma):
    ours, theirs = (
        umlmc.estimate(problem, tol=4e-4, rng=1, workers=1)
        for problem in (models.heston(sigma=sigma, rho=0.7, **option), models.gbm(**option))
    )
    assert abs(ours.mean - theirs.mean) < Z * math.hypot(ours.standard_error, theirs.standard_error)


@pytest.mark.parametrize("rho", [-0.8, 0.6])
def test_in_and_out_make_the_plain_option(rho):
    terms = WILD | {"rho": rho}
    parts = [
        models.heston(**terms, payoff=f"down-and-{it}-put", barrier=85) for it in ("in", "out")
    ]
    results = [umlmc.estimate(each, tol=0.04, rng=k, workers=1) for k, each in enumerate(parts)]
    plain = umlmc.estimate(models.heston(**terms, payoff="put"), tol=0.005, rng=1, workers=1)
    error = math.hypot(*(each.standard_error for each in (*results, plain)))
    assert abs(results[0].mean + results[1].mean - plain.mean) < Z * error


def test_an_asian_struck_at_zero_is_the_mean_forward():
    problem = models.heston(**WILD | {"strike": 0}, payoff="asian-call", dividend=0.02)
    result = umlmc.estimate(problem, tol=0.03, rng=1, workers=1)
    assert_hits(result, 100 * math.exp(-0.05) * math.expm1(0.03) / 0.03)


@pytest.mark.parametrize("block", [4, 512])
@pytest.mark.parametrize(
    "option", [{"payoff": "fixed-lookback-call"}, {"payoff": "up-and-out-call", "barrier": 125}]
)
def test_the_levels_telescope_and_decay_in_blocks_of_any_size(option, block, monkeypatch):
    monkeypatch.setattr(heston_path, "_BLOCK", block)
    problem, rng = models.heston(**WILD, **option), np.random.default_rng(1)
    coarse, fine, term = (
        problem.sample(pair, 40_000, rng).ravel() for pair in ((-1, 2), (-1, 3), (2, 3))
    )
    assert distance(coarse + term - fine, 0) < Z
    assert math.log2(term.var() / problem.sample((6, 7), 3000, rng).var()) / 4 > 1.5


def test_a_barrier_with_no_noise_of_the_prices_own_is_refused():
    problem = models.heston(rho=-1, payoff="up-and-out-call", barrier=1.3)
    with pytest.raises(umlmc.SlowDecayError, match="ρ = ±1"):
        umlmc.estimate(problem, tol=1e-3, rng=1, workers=1)
