"""Features that plain draws would miss: far out, or in a small region, and huge."""

import math

import numpy as np
import pytest
from helpers import assert_hits
from scipy import integrate, special, stats

import umlmc
from umlmc import SDE

N, INF = special.ndtr, math.inf


def brownian(payoff, components=0, **rest):
    if not components:
        return SDE(0.0, 1.0, 0.0, payoff=payoff, **rest)
    return SDE(lambda t, x: 0 * x, lambda t, x: 1 + 0 * x, np.zeros(components), 1.0, payoff)


def rising(horizon, on_exit, payoff=None):
    """It has a drift of 1, and ends at 1 after a mean time of 1."""
    return SDE(1.0, 1.0, 0.0, horizon, payoff, absorb=(None, 1), on_exit=on_exit)


LIFE = stats.invgauss(1)  # of `rising`
ABOVE_SEVEN = integrate.quad(lambda t: N(-7 / math.sqrt(t)), 0, 1, epsabs=0)[0]  # the mean time

# Each has a problem, its value and a tolerance, far below what the feature adds.
FAR_OUT = {
    "a step at 9 deviations": (lambda: brownian(lambda x: x + 1e19 * (x > 9)), 1e19 * N(-9), 0.01),
    "on both sides": (lambda: brownian(lambda x: x + 1e19 * (abs(x) > 9)), 2e19 * N(-9), 0.01),
    "at 20, and nothing else": (lambda: brownian(lambda x: 1e88 * (x < -20)), 1e88 * N(-20), 0.01),
    "a kink": (
        lambda: brownian(lambda x: x + 1e20 * max(x - 9, 0)),
        1e20 * (stats.norm.pdf(9) - 9 * N(-9)),
        0.01,
    ),
    "of a lognormal": (
        lambda: SDE(0.0, lambda t, x: 0.2 * x, 1.0, 1.0, lambda x: x + 1e23 * (x > math.exp(1.98))),
        1 + 1e23 * N(-10),
        0.01,
    ),
    "a corner of two components": (
        lambda: brownian(lambda x: x[0] + 1e18 * (x[0] > 6) * (x[1] < -6), 2),
        1e18 * N(-6) ** 2,
        0.01,
    ),
    "on an early date": (
        lambda: brownian(lambda x: x[1] + 1e19 * (x[0] > 4.5), dates=[0.25, 1]),
        1e19 * N(-9),
        0.03,
    ),
    "survival": (
        lambda: rising(25.0, lambda t, x: t, 1e7),
        LIFE.expect(ub=25) + 1e7 * LIFE.sf(25),
        0.03,
    ),
    "a late exit": (
        lambda: rising(INF, lambda t, x: t + 1e7 * (t > 25)),
        1 + 1e7 * LIFE.sf(25),
        0.03,
    ),
    "a far boundary": (lambda: brownian(None, absorb=(None, 9), on_exit=1e19), 2e19 * N(-9), 0.05),
    "a drift that adds up": (
        lambda: SDE(
            lambda t, x: (0, 1e13 * (x[0] > 7)), lambda t, x: (1, 1), [0, 0], 1.0, lambda x: x[1]
        ),
        1e13 * ABOVE_SEVEN,
        0.05,
    ),
}
SMALL = {
    "a square": (
        lambda: brownian(lambda x: x[0] + 1e5 * (1 < x[0] < 1.01) * (1 < x[1] < 1.01), 2),
        1e5 * (N(1.01) - N(1)) ** 2,
        0.08,
    ),
    "a smooth bump": (
        lambda: brownian(lambda x: x[0] + 1e5 * math.exp(-((x - 1) @ (x - 1)) / 2e-5), 2),
        math.exp(-1 / (1 + 1e-5)) / (1 + 1e-5),
        0.05,
    ),
    "a slab in eight dimensions": (
        lambda: brownian(lambda x: x[0] + 1e5 * (1 < x.sum() < 1.0001), 8),
        1e5 * (N(1.0001 / 8**0.5) - N(1 / 8**0.5)),
        0.15,
    ),
    "a square across two dates": (
        lambda: brownian(
            lambda x: x[1] + 1e5 * (1 < x[0] < 1.01) * (0 < x[1] < 0.01), dates=[0.5, 1]
        ),
        10 * math.exp(-(1.005**2) - 1) / math.pi,
        0.06,
    ),
    "a pulse in a drift that has no rule": (
        lambda: SDE(
            lambda t, x: 1e6 * (0.3 < t < 0.300001) * math.gamma(1 + 1e-300 * x * x), 1.0, 0.0
        ),
        1.0,
        0.02,
    ),
}
CASES = FAR_OUT | SMALL


@pytest.mark.filterwarnings("ignore:A few rare draws")
@pytest.mark.parametrize("name", CASES)
def test_the_value_is_right_and_the_feature_shows_in_it(name):
    make, exact, tol = CASES[name]
    problem = make()
    for seed in range(2):
        result = umlmc.estimate(problem, tol=tol, rng=seed)
        assert_hits(result, exact)
        assert result.standard_error < 2.5 * tol


@pytest.mark.filterwarnings("ignore:A few rare draws")
def test_a_square_that_one_path_in_two_million_meets_is_allowed_for():
    problem = brownian(lambda x: x[0] + 1e6 * (1 < x[0] < 1.003) * (1 < x[1] < 1.003), 2)
    for seed in range(3):
        assert_hits(umlmc.estimate(problem, budget=1e5, rng=seed), 1e6 * (N(1.003) - N(1)) ** 2)


@pytest.mark.filterwarnings("ignore:The standard error is", "ignore:A few rare draws")
def test_what_no_run_can_meet_is_named_and_covered():
    square = brownian(lambda x: x[0] + 1e13 * (1 < x[0] < 1.000001) * (1 < x[1] < 1.000001), 2)
    with pytest.warns(UserWarning, match=r"meet the large payoff at x = \[1, 1\]"):
        result = umlmc.estimate(square, tol=0.01, rng=1)
    assert_hits(result, 10 * stats.norm.pdf(1) ** 2)
    assert result.standard_error < 20

    strip = SDE(0.0, 1.0, 0.0, 13.0, 1e7, absorb=(-1, 1), on_exit=lambda t, x: t)
    with pytest.warns(UserWarning, match="meet survival to the horizon"):
        result = umlmc.estimate(strip, tol=0.02, rng=1)
    assert_hits(result, 1 + 4e7 / math.pi * math.exp(-13 * math.pi**2 / 8))


SWITCH = {"k": stats.bernoulli(0.3)}  # whose median is 0


@pytest.mark.filterwarnings("ignore:A few rare draws", "ignore:The variance rate")
def test_a_pulse_in_on_exit_that_a_random_parameter_switches_on():
    def on_exit(t, x, p):
        return 1e4 * p.k * (0.5 < t < 0.5001)

    problem = SDE(1.0, 1.0, 0.0, 1.0, 0.0, absorb=(None, 1), on_exit=on_exit, parameters=SWITCH)
    assert any(each.size == pytest.approx(1e4) for each in problem.known.rare_events)
    result = umlmc.estimate(problem, tol=0.02, rng=1)
    assert_hits(result, 3e3 * (LIFE.cdf(0.5001) - LIFE.cdf(0.5)))
    assert result.standard_error < 0.04


def test_a_boundary_that_is_infinite_but_for_a_while():
    def upper(t, p):
        return (0.0 if p.k * (0.3 <= t < 0.3001) > 0.5 else INF) + 0 * math.sin(t)

    problem = brownian("survival", absorb=(None, upper), parameters=SWITCH)
    stays = math.asin(math.sqrt(0.3 / 0.3001)) / math.pi  # below 0 throughout, by the arcsine law
    assert_hits(umlmc.estimate(problem, tol=0.005, rng=1), 0.7 + 0.3 * stays)


def test_the_rest_of_a_function_is_searched_beside_an_unknown_operation():
    def payoff(x):
        return special.j0(x[0]) + 1e6 * (1 < x[0] < 1.003) * (1 < x[1] < 1.003)

    (event,) = (each for each in brownian(payoff, 2).known.rare_events if each.is_bound)
    assert event.size == pytest.approx(1e6, rel=1e-3)
    assert 1 < event.chance / (N(1.003) - N(1)) ** 2 < 100


@pytest.mark.parametrize(
    "make",
    [
        lambda: brownian(lambda x: x + 1e6 * (x > 9)),  # it adds 1e-13
        lambda: brownian(lambda x: max(x, 0) ** 4),
        lambda: brownian(lambda x: math.exp(3 * x)),
        lambda: brownian(lambda x: max(x.mean(), 0), 8),
        lambda: SDE(
            lambda t, x: -np.sin(x) + np.roll(x, 1) - x,
            lambda t, x: 1 + 0 * x,
            np.zeros(8),
            1.0,
            np.mean,
        ),
    ],
)
def test_ordinary_growth_and_negligible_features_raise_no_alarm(make):
    assert not any(each.is_bound for each in make().known.rare_events)


def test_a_steep_pull_towards_the_start_costs_nothing():
    result = umlmc.estimate(SDE(lambda t, x: -1e3 * max(x - 5, 0), 1.0, 0.0), tol=2e-3, rng=1)
    assert_hits(result, 0)
    assert result.standard_error < 3e-3
    assert result.cost < 1e7
