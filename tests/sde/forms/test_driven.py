"""Heston, CIR and SABR as people type them, against Fourier integrals and closed forms."""

import math
from itertools import pairwise

import numpy as np
import pytest
from helpers import Z, assert_hits

import umlmc
from umlmc import SDE

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def estimate(problem, tol):
    return umlmc.estimate(problem, tol=tol, rng=1, workers=1)


def guarded(v):
    return math.sqrt(max(v, 0))


def heston_call(law, times, strike=100.0):
    """Lewis's integral, from S₀ = 100 and V₀ = 0.04. law(t) is the rate, κ, θ, σ and ρ."""
    y, weights = np.polynomial.legendre.leggauss(300)
    y, weights = 60 * (y + 1), 60 * weights
    z = np.append(0.5 + 1j * y, 1)
    a, b = 0 * z, 0 * z
    for start, end in reversed([*pairwise(times)]):
        (rate, kappa, theta, sigma, rho), h = law(0.5 * (start + end)), end - start
        pull = kappa - rho * sigma * z
        d = np.sqrt(pull**2 + sigma**2 * (z - z * z))
        g = (pull - d - sigma**2 * b) / (pull + d - sigma**2 * b)
        decayed = g * np.exp(-d * h)
        logarithm = np.log((1 - decayed) / (1 - g))
        a = a + z * rate * h + kappa * theta / sigma**2 * ((pull - d) * h - 2 * logarithm)
        b = (pull - d - (pull + d) * decayed) / (sigma**2 * (1 - decayed))
    moments = 100**z * np.exp(a + 0.04 * b)
    integrand = (strike ** (-1j * y) * moments[:-1]).real / (y**2 + 0.25)
    return moments[-1].real - strike**0.5 / np.pi * weights @ integrand


SPELLINGS = {
    "guarded": (
        lambda t, x: (0.0, 2 * (0.04 - x[1])),
        lambda t, x: (x[0] * guarded(x[1]), 0.6 * guarded(x[1])),
        {"x0": [100, 0.04], "correlation": -0.7, "payoff": lambda x: max(x[0] - 100, 0)},
    ),
    "named": (
        lambda t, x: (0.0, 0.08 - 2 * max(x[1], 0)),
        lambda t, x: np.sqrt(x[1]) * np.array([x[0], -0.6]),
        {"x0": [100, 0.04], "correlation": 0.7, "payoff": "call", "strike": 100},
    ),
    "logarithm second": (
        lambda t, x: (-2 * (x[0] - 0.04), -x[0] / 2),
        lambda t, x: [
            [(0.36 * abs(x[0])) ** 0.5, 0],
            np.array([-0.7, 0.51**0.5]) * abs(x[0]) ** 0.5,
        ],
        {"x0": [0.04, math.log(100)], "payoff": lambda x: np.maximum(0, np.exp(x[1]) - 100)},
    ),
    "no formula": (
        lambda t, x: (0.0, 2 * (0.04 - x[1])),
        lambda t, x: (x[0] * guarded(x[1]), 0.6 * guarded(x[1])),
        {"x0": [100, 0.04], "correlation": -0.7, "payoff": lambda x: max(x[0], 100) - 100},
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_heston_in_any_spelling(name):
    drift, diffusion, rest = SPELLINGS[name]
    result = estimate(SDE(drift, diffusion, **rest), 0.02)
    assert_hits(result, 6.96181530)
    assert "CIR component" in result.method
    assert ("closed form" in result.method) == (name != "no formula")


def typed_out(law, **rest):
    def drift(t, x):
        rate, kappa, theta, _, _ = law(t)
        return rate * x[0], kappa * (theta - x[1])

    def diffusion(t, x):
        *_, sigma, rho = law(t)
        return guarded(x[1]) * np.array([[rho * x[0], (1 - rho**2) ** 0.5 * x[0]], [sigma, 0]])

    return SDE(drift, diffusion, [100, 0.04], **rest)


LAWS = {
    "positive correlation": lambda t: (0.03, 1.0, 0.06, 0.7, 0.5),
    "regular": lambda t: (-0.02, 4.0, 0.09, 0.3, -0.9),
    "piecewise": lambda t: (0.05, 1, 0.02, 0.8, -0.8) if t < 0.4 else (0.0, 3, 0.09, 0.4, 0.3),
    "smooth": lambda t: (0.1 * t, 3.0, 0.04 + 0.05 * t, 0.3, -0.8 + t),
    "smooth rate": lambda t: (0.1 * t, 1.0, 0.04, 0.8, -0.5),
}


@pytest.mark.parametrize("name", LAWS)
def test_coefficients_may_vary_in_time(name):
    strikes, times = np.array([85.0, 110.0]), np.linspace(0, 1, 101)
    problem = typed_out(LAWS[name], payoff=lambda x: np.maximum(x[0] - strikes, 0))
    assert_hits(estimate(problem, 0.02), [heston_call(LAWS[name], times, k) for k in strikes])


def test_a_typed_out_barrier_on_dates_is_the_built_in_one():
    terms = {"payoff": "up-and-out-call", "strike": 95, "barrier": 120, "dates": [0.3, 0.6, 1]}
    model = umlmc.models.heston(x0=100, rate=0, kappa=3, sigma=0.4, rho=-0.6, **terms)
    ours, theirs = (
        estimate(p, 0.02) for p in (typed_out(lambda t: (0, 3, 0.04, 0.4, -0.6), **terms), model)
    )
    assert abs(ours.mean - theirs.mean) < Z * math.hypot(ours.standard_error, theirs.standard_error)


def test_one_variance_drives_several_rows():
    """Given V they are normal, so their second moments are multiples of E∫V dt."""
    correlation = np.array([[1, -0.5, 0.3], [-0.5, 1, 0.4], [0.3, 0.4, 1]])
    problem = SDE(
        lambda t, x: (1 - 2 * x[0], 0, 0, x[0]),
        lambda t, x: guarded(x[0]) * np.array([[1.5, 0, 0], [0, 2, 0], [0, 0, -1], [0, 0, 0]]),
        [1, 0, 0, 0],
        payoff=lambda x: (x[3], x[1] ** 2, x[2] ** 2, x[1] * x[2], x[0] * x[1]),
        correlation=correlation,
    )
    area = 0.5 - 0.25 * math.expm1(-2)
    shared = -1.5 * (-0.25 * math.expm1(-2) + 0.5 * math.exp(-2))
    assert problem.remarks == ("CIR component 0 drives components 1, 2, 3",)
    assert_hits(estimate(problem, 0.01), [area, 4 * area, area, -0.8 * area, shared])


def test_cir_is_exact_for_any_parameters():
    problem = SDE(
        lambda t, x, p: p.a - p.k * x,
        lambda t, x, p: p.s * x**p.power,
        0.5,
        payoff=lambda x: math.exp(-x),
        parameters={"a": 1.0, "k": 1.0, "s": 0.5, "power": 0.5},
    )
    for a, k, s in ((1, 1, 0.5), (0.1, 2, -2), (0, -0.5, 1), (1, 0, 1.9)):
        other, span = problem.replace(a=a, k=k, s=s), -math.expm1(-k) / k if k else 1
        base = 1 + s * s * span / 2
        assert other.known.max_level == 0
        value = base ** (-2 * a / s**2) * math.exp(-0.5 * math.exp(-k) / base)
        assert_hits(estimate(other, 3e-4), value)
    for change in ({"power": 0.6}, {"a": -0.1}, {"x0": 0.5, "s": 0.0, "power": 0.7}):
        assert not problem.replace(**change).facts.is_exact


@pytest.mark.parametrize(
    ("drift", "diffusion"),
    [
        (lambda t, x: (0, 0.1 - x[1]), lambda t, x: (x[0] * guarded(x[1]), guarded(x[1] + 1e-3))),
        (lambda t, x: (0, 0.1 - x[1] ** 2), lambda t, x: (x[0] * guarded(x[1]), guarded(x[1]))),
        (lambda t, x: (0, x[0] - x[1]), lambda t, x: (x[0] * guarded(x[1]), guarded(x[1]))),
        (lambda t, x: (0, -0.1 - x[1]), lambda t, x: (x[0] * guarded(x[1]), guarded(x[1]))),
        (lambda t, x: (1, 0.1 - x[1]), lambda t, x: (x[0] * guarded(x[1]), guarded(x[1]))),
        (lambda t, x: (0, 0.1 - x[1]), lambda t, x: (x[0] * x[1], guarded(x[1]))),
        (lambda t, x: (0, 0), lambda t, x: (guarded(x[0]) * x[1], x[1])),
    ],
)
def test_a_near_miss_is_not_recognised(drift, diffusion):
    assert not SDE(drift, diffusion, [1.0, 0.1], correlation=-0.5).scheme.remarks


def sabr(payoff):
    noise = lambda t, x: (x[1] * x[0], x[1])  # noqa: E731
    return SDE(lambda t, x: (0, 0), noise, [1000, 0.2], 5, payoff, correlation=-0.75)


def test_sabr_has_lewis_s_price():
    assert_hits(estimate(sabr(lambda x: max(x[0] - 1000, 0)), 0.2), 135.859)
    assert_hits(estimate(sabr(lambda x: 1000 - min(x[0], 1000)), 0.5), 135.859)
    assert sabr("value").sample((-1, 2), 10_000, np.random.default_rng(0)).min() >= 0


def test_a_lognormal_driver_may_revert():
    problem = SDE(
        lambda t, x: (x[1], 2 * (1 - x[1])),
        lambda t, x: (x[1], 0.5 * x[1]),
        [0, 2],
        payoff=lambda x: x,
        correlation=0.5,
    )
    assert_hits(estimate(problem, 2e-3), [1 - math.expm1(-2) / 2, 1 + math.exp(-2)])
