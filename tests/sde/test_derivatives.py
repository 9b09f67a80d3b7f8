"""Derivatives by tangents and by weights, first and second."""

import math
import pickle

import cloudpickle
import numpy as np
import pytest
from helpers import assert_hits
from scipy import integrate, stats

import umlmc
from umlmc import SDE, models
from umlmc.problems.interface import Quotient

N = stats.norm


def walk(payoff, x0=0.0, drift=lambda t, x: 0, horizon=1, **parameters):
    return SDE(drift, lambda t, x: 1, x0, horizon, payoff, parameters=parameters)


def sinh(payoff, sign=1, **keywords):
    """X = sinh(B + asinh x0)."""
    noise = lambda t, x: sign * math.sqrt(1 + x * x)  # noqa: E731
    return SDE(lambda t, x: x / 2, noise, 0.5, payoff=payoff, **keywords)


def spreads(x):
    return max(x - 100, 0) * math.exp(-0.05) + 10 * min(max((x - 115) / 0.01, 0.0), 1.0)


def softplus(x, p):
    return x - math.log(1 + math.exp(5 * (x - p.c))) / 5


def slope(function, x, order=1, width=1e-3):
    if order:
        above, below = (slope(function, x + s * width, order - 1) for s in (1, -1))
        return (above - below) / (2 * width)
    return function(x)


def sinh_call(x0):
    centre = math.asinh(x0)
    return integrate.quad(lambda b: (math.sinh(b) - 1) * N.pdf(b - centre), math.asinh(1), 12)[0]


OPTION = {"x0": 100, "strike": 100}
W = 2 * math.pi
FIRST = {
    "a jump written as a quotient": (
        lambda: walk(lambda x: x * x + x / abs(x), 0.5).gradient("x0"),
        1 + 2 * N.pdf(0.5),
        5e-3,
    ),
    "steep ramps": (
        lambda: models.gbm(x0=100, payoff=spreads).gradient("x0"),
        0.6368307 + 10 * N.pdf((math.log(100 / 115.005) + 0.03) / 0.2) / 20,
        5e-3,
    ),
    "a far parameter": (lambda: walk(softplus, c=5).gradient("c"), 1.863e-6, 1e-7),
    "a faint wave": (
        lambda: walk(lambda x: x, 0, lambda t, x, p: 1e-5 * math.sin(p.w * t), 10.25, w=W).gradient(
            "w"
        ),
        1e-5 * (10.25 / W - 1 / W**2),
        1e-8,
    ),
    "a pulse of no height": (
        lambda: walk(
            lambda x: x, 0, lambda t, x, p: -x + (p.a if 0.3 < t < 0.31 else 0), a=0
        ).gradient("a"),
        math.exp(-0.69) - math.exp(-0.7),
        1e-6,
    ),
    "a digital": (
        lambda: models.gbm(**OPTION, payoff="digital-call").gradient("x0"),
        0.01876202,
        1e-4,
    ),
    "one with negative noise": (
        lambda: sinh(lambda x: x > 1, -1).gradient("x0"),
        slope(lambda x0: N.cdf(math.asinh(x0) - math.asinh(1)), 0.5),
        2e-3,
    ),
    "a kinked diffusion": (
        lambda: SDE(lambda t, x: -x, lambda t, x: 0.5 + abs(x), 0.3).gradient("x0"),
        math.exp(-1),
        1e-3,
    ),
    "Stratonovich": (
        lambda: SDE(
            lambda t, x: -x,
            lambda t, x, p: p.s * x,
            1,
            parameters={"s": 1},
            calculus="stratonovich",
        ).gradient("s"),
        math.exp(-0.5),
        1e-2,
    ),
}
SECOND = {
    "gamma": (lambda: models.gbm(**OPTION, rate=0.03, sigma=0.15), "x0", "x0", 0.025609, 2e-4),
    "vanna": (lambda: models.gbm(**OPTION), "sigma", "x0", -N.pdf(0.35) * 0.15 / 0.2, 2e-2),
    "nonlinear gamma": (lambda: sinh("call", strike=1), "x0", "x0", slope(sinh_call, 0.5, 2), 1e-2),
    "a smooth payoff": (
        lambda: walk(lambda x, p: math.cos(p.k * x), 0.5, k=2),
        "k",
        "k",
        slope(lambda k: math.cos(k / 2) * math.exp(-k * k / 2), 2, 2),
        5e-3,
    ),
    "Heston's gamma": (
        lambda: models.heston(**OPTION, sigma=0),
        "x0",
        "x0",
        N.pdf(0.35) / 20,
        1e-4,
    ),
}


@pytest.mark.parametrize("name", FIRST)
def test_a_first_derivative(name):
    build, value, tol = FIRST[name]
    result = umlmc.estimate(build(), tol=tol, rng=1)
    assert_hits(result, value)
    assert result.standard_error < min(3 * tol, value / 10)


@pytest.mark.parametrize("name", SECOND)
def test_a_second_derivative(name):
    build, first, second, value, tol = SECOND[name]
    result = umlmc.estimate(build().gradient(first).gradient(second), tol=tol, rng=2)
    assert np.abs(result.mean - value) < 5 * result.standard_error + 1e-6 * abs(value)
    assert not result.warnings


@pytest.mark.parametrize(
    "build",
    [
        lambda: SDE(lambda t, x: 2 if x < 1 else 1, lambda t, x: 0.1, 0, 5).gradient("x0"),
        lambda: walk(abs, 1, lambda t, x: math.tanh(1e6 * x)).gradient("x0"),
        lambda: walk(lambda x, p: x > p.k, k=1).gradient("k"),
        lambda: models.gbm(payoff=spreads, x0=100).gradient("sigma"),
        lambda: models.gbm(payoff="up-and-out-call", barrier=2, dates=[0.5, 1]).gradient("sigma"),
        lambda: sinh(lambda x: x > 1).gradient("x0").gradient("x0"),
        lambda: walk(math.cos, 1, lambda t, x: abs(x)).gradient("x0").gradient("x0"),
        lambda: models.heston().gradient("v0").gradient("v0"),
        lambda: SDE(lambda t, x: 0, lambda t, x: t, 0, 1, lambda x: x > 1).gradient("x0"),
    ],
)
def test_what_single_paths_cannot_show_goes_to_quotients(build):
    assert isinstance(build(), Quotient)


def test_there_is_no_third_derivative():
    with pytest.raises(ValueError, match="no third"):
        walk(math.cos).gradient("x0").gradient("x0").gradient("x0")


def test_a_difference_narrows_until_its_truncation_is_lost():
    result = umlmc.estimate(
        models.gbm(x0=100, strike=100, rate=0, sigma=1e-6).gradient("x0"), tol=2e-3, rng=3
    )
    assert_hits(result, 0.5)
    tight = models.gbm(x0=100, rate=0, sigma=1e-6, payoff=lambda x: math.tanh(1e4 * (x - 100)))
    mean = integrate.quad(lambda z: N.pdf(z) / math.cosh(z) ** 2, -9, 9)[0]
    assert_hits(umlmc.estimate(tight.gradient("x0"), tol=5, rng=3), 1e4 * mean)


def test_a_derivative_goes_to_a_worker():
    problem = sinh("call", strike=1).gradient("x0").gradient("x0")
    here, there = (
        each.sample((1, 2), 64, np.random.default_rng(0))
        for each in (problem, pickle.loads(cloudpickle.dumps(problem)))
    )
    assert np.array_equal(here, there) and here.any()


def test_the_delta_of_a_digital_under_cir():
    def price(x0, kappa=1.0, theta=0.04, sigma=0.2):
        scale = sigma**2 * -math.expm1(-kappa) / (4 * kappa)
        law = stats.ncx2(4 * kappa * theta / sigma**2, x0 * math.exp(-kappa) / scale, scale=scale)
        return math.exp(-0.05) * law.sf(0.03)

    problem = models.cir(payoff="digital-call", kappa=1.0, sigma=0.2).gradient("x0")
    assert_hits(umlmc.estimate(problem, tol=0.3, rng=1), (price(0.0401) - price(0.0399)) / 2e-4)
