"""Quantiles and shortfalls, against laws that are known."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import Z, assert_hits, distance
from scipy import stats

import umlmc
from umlmc import models
from umlmc.solvers.quantiles import search
from umlmc.solvers.quantiles.payoffs import through

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PRICE = stats.lognorm(0.2, scale=100 * math.exp(0.03))  # of `models.gbm(x0=100)`


def drawn(law, **options):
    """A sampler with one level, from a function of `size` and `rng`."""
    return umlmc.Approximations(
        lambda levels, size, rng: law(size, rng)[:, None], lambda n: 1, max_level=0, **options
    )


def quantile(problem, probability, rng=1, workers=1, **options):
    return umlmc.quantile(problem, probability, rng=rng, workers=workers, **options)


def check(found, law, tol):
    value = law.ppf(found.probability)
    ends = {"lb": value} if found.probability >= 0.5 else {"ub": value}
    assert_hits(found, value)
    assert_hits(found.shortfall, law.expect(conditional=True, epsabs=0, **ends))
    assert found.standard_error < 2 * tol


def loss(price):
    return max(110 - price, 0) - 10.7 * math.exp(0.05)


def test_a_value_at_risk():
    position = umlmc.SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, 100, 1, loss)
    found = quantile(position, 0.995, tol=0.1)
    assert_hits(found, 37.191891)
    assert_hits(found.shortfall, 40.867248)
    assert "99.5% quantile" in repr(found) and "shortfall" in repr(found)


@pytest.mark.parametrize("probability", [1e-5, 1 - 1e-5])
def test_one_in_a_hundred_thousand_costs_little(probability):
    found = quantile(models.gbm(x0=100, payoff="value"), probability, tol=0.2)
    check(found, PRICE, 0.2)
    assert found.cost < 1e7  # plain draws would need 6e7 for the lower one, and more for the upper


def sinh(*arguments, **options):
    """X = sinh B, which no step draws exactly."""
    return umlmc.SDE(
        lambda t, x: x / 2, lambda t, x: np.sqrt(1 + x * x), 0, 1, *arguments, **options
    )


def test_a_nonlinear_sde_with_parameters():
    problem = sinh(lambda x, p: p.a * np.arcsinh(x), parameters={"a": 1.0}).replace(a=-2.0)
    check(quantile(problem, 0.99, tol=0.05), stats.norm(0, 2), 0.05)


def test_a_named_payoff_of_an_sde():
    found = quantile(sinh("put", strike=1, rate=0.1), 0.9, tol=0.03)
    assert_hits(found, math.exp(-0.1) * (1 - math.sinh(stats.norm.ppf(0.1))))


def test_a_path_that_is_absorbed_pays_its_rebate():
    """By reflection, one that is not absorbed at −1 ends above x with this chance."""
    problem = umlmc.SDE(lambda t, x: 0.0, lambda t, x: 1.0, 0, 1, absorb=(-1, None), on_exit=-5)
    assert quantile(problem, 0.2, tol=0.01).mean == -5
    assert_hits(quantile(problem, 1 - stats.norm.sf(0) + stats.norm.sf(2), tol=0.02), 0)


def test_no_discretisation_bias_where_coarse_levels_have_much():
    """Level ℓ is too large by 4^−ℓ, so the guess and the first levels are many errors away."""

    def sample(levels, size, rng):
        z, shift = rng.standard_normal(size), rng.exponential(size=size)
        return np.stack([z + shift * 4.0**-level for level in levels], axis=1)

    found = quantile(umlmc.Approximations(sample, lambda n: 2**n), 0.2, tol=0.01)
    check(found, stats.norm(), 0.01)


def test_intervals_cover_and_cost_less_than_three_probabilities():
    problem, runs = drawn(lambda size, rng: rng.exponential(size=size)), 100
    found = [quantile(problem, 0.9, rng=seed, tol=0.02) for seed in range(runs)]
    value = math.log(10)
    for estimates, true in ((found, value), ([each.shortfall for each in found], value + 1)):
        covered = [
            low < true < high for low, high in (e.confidence_interval(0.6) for e in estimates)
        ]
        assert distance(covered, 0.6) < Z
        errors = np.array([(each.mean - true) / each.standard_error for each in estimates])
        assert distance(errors, 0) < Z and distance(errors**2, 1) < Z < distance(errors**2, 2.5)
    one = umlmc.estimate(through(problem, lambda y: [y > value]), tol=0.1 * 0.02, rng=1)
    assert np.mean([each.cost for each in found]) < 3 * one.cost


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (-1, 1e6)])
def test_any_scale_and_a_relative_tolerance(scale, shift):
    problem = drawn(lambda size, rng: shift + scale * rng.standard_normal(size))
    value = shift + abs(scale) * stats.norm.ppf(0.05)
    found = quantile(problem, 0.05, rtol=0.01 * abs(scale / value))
    assert_hits(found, value)
    assert found.standard_error < 0.02 * abs(scale)


def test_an_atom_is_found_exactly():
    worthless = quantile(models.gbm(x0=100, strike=100), 0.3, tol=0.01)
    assert (worthless.mean, *worthless.confidence_interval(), worthless.shortfall.mean) == (0,) * 4
    counts = quantile(drawn(lambda size, rng: 0.1 * rng.poisson(5, size)), 0.9, tol=1e-6)
    assert (counts.mean, counts.standard_error) == (0.8, 0)
    excess = stats.poisson(5).expect(lambda k: np.maximum(k - 8, 0))
    assert_hits(counts.shortfall, 0.1 * (8 + excess / 0.1))


@pytest.mark.parametrize(("strike", "probability"), [(100, 0.445), (210, 1 - 1e-5)])
def test_just_beyond_an_atom(strike, probability):
    found = quantile(models.gbm(x0=100, strike=strike), probability, rtol=0.02)
    assert_hits(found, math.exp(-0.05) * (PRICE.ppf(probability) - strike))


def test_an_atom_that_the_guess_missed_and_a_guess_that_is_far_off(monkeypatch):
    sketch = search.sketch

    def misled(*arguments):
        law = sketch(*arguments)
        return law._replace(values=law.values + 3, atoms=np.empty(0))

    def capped(size, rng):
        z = rng.standard_normal(size)
        return np.where((z > 1) & (z < 1.5), 1.2345, z)

    monkeypatch.setattr(search, "sketch", misled)
    found = quantile(drawn(capped), 0.9, tol=0.005)
    low, high = found.confidence_interval()
    assert low <= 1.2345 <= high < low + 0.04


def test_a_quantile_in_a_gap_is_said_to_be_unsettled():
    with pytest.warns(UserWarning, match="little or no density"):
        found = quantile(drawn(lambda size, rng: rng.integers(2, size=size)), 0.5, tol=0.01)
    assert found.confidence_interval(0.999) == (0, 1)


@pytest.mark.parametrize(
    ("payoff", "barrier"),
    [
        ("put", None),
        ("digital-call", None),
        ("asian-call", None),
        ("lookback-call", None),
        ("lookback-put", None),
        ("down-and-in-put", 0.95),
        ("up-and-out-call", 1.2),
    ],
)
def test_a_named_payoff_is_restated_path_by_path(payoff, barrier):
    named = models.gbm(payoff=payoff, barrier=barrier, dates=[0.3, 0.5, 0.8], horizon=1)
    draws = [
        each.sample((-1, 0), 256, np.random.default_rng(1))
        for each in (named, through(named, lambda paid: [paid]))
    ]
    if payoff in ("put", "digital-call"):  # these skip the earlier dates, and so draw other noise
        assert distance((draws[0] - draws[1]).ravel(), 0) < Z
    else:
        np.testing.assert_allclose(*draws, atol=1e-12)


def test_the_same_seed_gives_the_same_quantile_on_an_executor():
    problem = drawn(lambda size, rng: rng.random(size))
    with ThreadPoolExecutor(2) as executor:
        remote = quantile(problem, 0.7, tol=0.01, workers=None, executor=executor)
    assert remote.mean == quantile(problem, 0.7, tol=0.01).mean


def test_a_sampler_whose_levels_do_not_allow_it_is_refused():
    def nested(levels, size, rng):
        outer, inner = rng.standard_normal(size), rng.standard_normal(size)
        return np.stack([outer + inner * 2 ** (-level / 2) for level in levels], axis=1)

    with pytest.raises(umlmc.SlowDecayError, match="opposite sides of a threshold"):
        quantile(umlmc.Approximations(nested, lambda n: 2**n), 0.9, tol=0.01)


NORMAL = drawn(lambda size, rng: rng.standard_normal(size))


@pytest.mark.parametrize(
    ("problem", "probability", "options", "message"),
    [
        (NORMAL, 1, {"tol": 1}, "probability must be between"),
        (NORMAL, 1e-7, {"tol": 1}, "between 1e-06"),
        (NORMAL, 0.9, {}, "give tol or rtol"),
        (NORMAL, 0.9, {"tol": -1}, "tol must be positive"),
        (NORMAL, 0.5, {"rtol": 0.01}, "cannot be told from zero"),
        (drawn(lambda size, rng: rng.random((size, 2))), 0.9, {"tol": 1}, "this one has 2"),
        (drawn(lambda size, rng: np.full(size, np.nan)), 0.9, {"tol": 1}, "gave NaN"),
        (models.gbm(payoff="value", dates=[1, 2]), 0.9, {"tol": 1}, "this one has 2"),
        (models.gbm(payoff="asian-call"), 0.9, {"tol": 1}, "give it dates"),
        (umlmc.Differences(np.add, math.exp), 0.9, {"tol": 1}, "know only means"),
    ],
)
def test_a_mistake_is_named(problem, probability, options, message):
    with pytest.raises(ValueError, match=message):
        quantile(problem, probability, **options)


def test_max_cost_bounds_the_whole_search():
    with pytest.raises(umlmc.WorkLimitError, match="max_cost"):
        quantile(NORMAL, 0.9, tol=1e-4, max_cost=1e6)
