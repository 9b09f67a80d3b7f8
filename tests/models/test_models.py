"""Models, payoffs and reference values, against outside values.

The Black–Scholes prices are from closed forms, the Geman–Yor transform (Asian) and QuantLib 1.44.
The level variances were printed by the R package mlmc, and are good to 2–20%.
"""

import math

import numpy as np
import pytest
from helpers import Z, assert_hits, distance
from scipy import integrate, stats

import umlmc
from umlmc import models
from umlmc.study.analysis.references import exact_value

GILES = {"x0": 100.0, "strike": 100.0}
PRICES = {
    "call": 10.45058357,
    "put": 10.45058357 - 100 + 100 * math.exp(-0.05),
    "asian-call": 5.76308790,
    "asian-put": 5.76308790 - math.exp(-0.05) * (2000 * math.expm1(0.05) - 100),
    "lookback-call": 17.21680224,
    "digital-call": 0.53232482,
    "digital-put": math.exp(-0.05) - 0.53232482,
    "down-and-out-call": 9.94927031,
    "down-and-in-call": 10.45058357 - 9.94927031,
}
VARIANCES = {  # at levels 0, 2, 4 and 6
    "call": (197.25, 0.041839, 3.2321e-3, 2.1421e-4),
    "asian-call": (60.313, 0.037704, 1.2289e-3, 6.2498e-5),
    "lookback-call": (187.57, 0.50942, 0.040886, 2.6724e-3),
    "digital-call": (0, 1.9385e-4, 0.54685e-4, 0.078848e-4),
}
FROZEN_BARRIER_VARIANCES = {2: 0.15745, 4: 0.051685, 6: 4.2701e-3}
BROADIE_KAYA = GILES | {
    "v0": 0.010201,
    "kappa": 6.21,
    "theta": 0.019,
    "sigma": 0.61,
    "rho": -0.7,
    "rate": 0.0319,
}


def option(payoff):
    terms = GILES | {"payoff": payoff, "barrier": 85 if "down" in payoff else None}
    return {key: value for key, value in terms.items() if (key, payoff[:4]) != ("strike", "look")}


@pytest.mark.parametrize(
    ("model", "parameters", "value", "digits"),
    [
        ("gbm", {}, 0.1045058357, 10),
        ("cir", {}, 0.0114265591, 10),
        ("heston", {}, 0.1045967166, 10),
        ("modified-gbm", {}, 1.3956124251, 10),
        ("heston", {"v0": 0.0}, 0.0968635696, 10),
        ("heston", BROADIE_KAYA, 6.80611331, 8),
        ("gbm", GILES, 10.45058357, 8),
    ],
)
def test_reference_values(model, parameters, value, digits):
    assert exact_value(model, parameters) == pytest.approx(value, abs=10.0**-digits)


@pytest.mark.parametrize("points", ["random", "sobol"])
@pytest.mark.parametrize("name", models.BY_NAME)
def test_each_model_hits_its_value(name, points):
    result = umlmc.estimate(models.BY_NAME[name](), budget=2e7, points=points, rng=1)
    assert_hits(result, exact_value(name, {}))
    assert not result.warnings


@pytest.mark.parametrize("points", ["random", "sobol"])
@pytest.mark.parametrize("payoff", PRICES)
def test_option_prices(payoff, points):
    result = umlmc.estimate(models.gbm(**option(payoff)), budget=1e7, points=points, rng=2)
    assert_hits(result, PRICES[payoff])
    assert result.standard_error < 0.01 * PRICES[payoff]


def test_up_barrier_and_lookback_put_match_the_reflection_principle():
    """Both follow from the joint law of log S₁ and its maximum, which can be drawn exactly."""
    rng, size = np.random.default_rng(3), 2_000_000
    end = 0.03 + 0.2 * rng.standard_normal(size)
    top = (end + np.sqrt(end**2 + 0.08 * rng.exponential(size=size))) / 2
    exact = {
        "lookback-put": np.exp(top) - np.exp(end),
        "up-and-out-put": np.maximum(1 - np.exp(end), 0) * (top < math.log(1.1)),
        "up-and-in-call": np.maximum(np.exp(end) - 1, 0) * (top > math.log(1.1)),
    }
    for payoff, draws in exact.items():
        problem = models.gbm(payoff=payoff, barrier=1.1 if "up" in payoff else None)
        result = umlmc.estimate(problem, budget=1e7, rng=rng)
        error = math.hypot(result.standard_error, draws.std() / size**0.5)
        assert abs(result.mean - math.exp(-0.05) * draws.mean()) < Z * error


@pytest.mark.parametrize("payoff", VARIANCES)
def test_level_variances(payoff):
    problem, rng = models.gbm(**option(payoff)), np.random.default_rng(4)
    for level, theirs in zip((0, 2, 4, 6), VARIANCES[payoff], strict=True):
        sample = problem.sample((level - 1, level), 300_000, rng).ravel()
        squares = (sample - sample.mean()) ** 2
        allowed = Z * squares.std() / len(sample) ** 0.5 + 0.2 * theirs + 1e-20
        assert abs(squares.mean() - theirs) < allowed


@pytest.mark.parametrize("level", FROZEN_BARRIER_VARIANCES)
def test_a_barrier_varies_less_between_levels_than_with_a_frozen_diffusion(level):
    problem, rng = models.gbm(**option("down-and-out-call")), np.random.default_rng(4)
    sample = problem.sample((level - 1, level), 300_000, rng).ravel()
    assert sample.var() < FROZEN_BARRIER_VARIANCES[level] / 2


def killed_mean(payoff, barrier):
    """E payoff(B₁), over the Brownian paths that never touch `barrier`, by reflection."""
    ends = sorted((barrier, -math.copysign(10, barrier)))
    return integrate.quad(
        lambda y: payoff(y) * (stats.norm.pdf(y) - stats.norm.pdf(y - 2 * barrier)), *ends
    )[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_barrier_just_below_the_start_is_answered(seed):
    """At this rate, log S is σB."""
    problem = models.gbm(payoff="down-and-out-call", barrier=0.99, rate=0.02)
    exact = math.exp(-0.02) * killed_mean(lambda y: max(math.expm1(0.2 * y), 0), 5 * math.log(0.99))
    assert_hits(umlmc.estimate(problem, tol=5e-5, rng=seed), exact)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("payoff", "side"), [("down-and-out-call", -1), ("up-and-out-put", 1)])
def test_a_barrier_under_a_curved_diffusion_of_either_sign(payoff, side, sign):
    """X is sinh B. Each term's mean must also be the step between the means of its levels."""
    drift, diffusion = lambda t, x: x / 2, lambda t, x: sign * math.sqrt(1 + x * x)
    problem = umlmc.SDE(drift, diffusion, 0.0, 1, payoff, strike=0, barrier=math.sinh(0.8 * side))
    exact = killed_mean(lambda y: max(-side * math.sinh(y), 0), 0.8 * side)
    assert_hits(umlmc.estimate(problem, tol=1e-3, rng=1), exact)
    rng = np.random.default_rng(2)
    coarse, fine, term = (problem.sample(pair, 10**6, rng) for pair in ((-1, 0), (-1, 1), (0, 1)))
    assert distance((coarse + term - fine).ravel(), 0) < Z


@pytest.mark.parametrize("payoff", ["down-and-out-call", "down-and-in-call"])
def test_a_users_sde_takes_the_same_barriers(payoff):
    """Its step is not the model's, so the paths agree only at depth."""
    terms = option("down-and-out-call") | {"payoff": payoff}
    own = umlmc.SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, rate=0.05, **terms)
    ours, built_in = (
        problem.sample((-1, 10), 200, np.random.default_rng(5))
        for problem in (own, models.gbm(**terms))
    )
    assert built_in.any()
    np.testing.assert_allclose(ours, built_in, atol=1e-3 * built_in.max())


@pytest.mark.parametrize("payoff", ["asian-call", "lookback-call", "digital-call"])
def test_a_users_sde_takes_the_same_payoffs(payoff):
    own = umlmc.SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, rate=0.05, **option(payoff))
    own = own.altered(uses_form=False)  # the model keeps the paper's step
    ours, built_in = (
        problem.sample((2, 3), 500, np.random.default_rng(5))
        for problem in (own, models.gbm(**option(payoff)))
    )
    np.testing.assert_allclose(ours, built_in, atol=1e-8)


@pytest.mark.parametrize("sigma", [0.25, 2.0])
def test_cir_stays_positive_by_default(sigma):
    rng = np.random.default_rng(6)
    default, explicit = (
        models.cir(sigma=sigma, payoff="value", negative_root=root).sample((-1, 1), 50_000, rng)
        for root in ("avoid", "truncate")
    )
    assert default.min() >= 0 > explicit.min()


def test_a_coarse_level_alone_is_visibly_biased():
    sample = models.modified_gbm().sample((-1, 6), 100_000, np.random.default_rng(7)).ravel()
    assert distance(sample, math.exp(1 / 3)) > Z


@pytest.mark.parametrize(
    ("model", "arguments", "name"),
    [
        ("gbm", {"sigma": -0.1}, "sigma"),
        ("heston", {"rho": 1.2}, "rho"),
        ("cir", {"negative_root": "ignore"}, "negative_root"),
        ("gbm", {"payoff": "rainbow"}, "payoff"),
        ("gbm", {"payoff": "down-and-out-call"}, "barrier"),
        ("gbm", {"barrier": 0.9}, "barrier"),
        ("gbm", {"horizon": 0}, "horizon"),
        ("gbm", {"x0": float("nan")}, "x0"),
    ],
)
def test_bad_parameters_are_named(model, arguments, name):
    with pytest.raises(ValueError, match=name):
        models.BY_NAME[model](**arguments)
