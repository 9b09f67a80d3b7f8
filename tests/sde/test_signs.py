"""Signs and correlations, which a test with one convenient value of each cannot see."""

import math
from functools import cache

import numpy as np
import pytest
from helpers import Z, assert_hits, distance
from scipy import stats
from scipy.special import ndtr

import umlmc
from umlmc import SDE, models
from umlmc.study.analysis.references import exact_value


def level_mean(problem, level, size=2**15):
    return problem.sample((-1, level), size, np.random.default_rng(level))[0].T


def gap_variance(rho, b):
    """Of B⁰ − b·B¹ at time 1."""
    return 1 + b * b - 2 * rho * b


def with_a_common_drift(pull, rho, payoff):
    """Both rows have the same nonlinear drift, so their gap is normal whatever the step."""
    return SDE(
        lambda t, x: [pull(x[0]), pull(x[0])],
        lambda t, x, p: [1.0, p.b],
        [0.0, 0.0],
        payoff=payoff,
        correlation=rho,
        parameters={"b": 0.5},
    )


@pytest.mark.parametrize("rho", [-0.7, 0.7])
def test_the_first_and_second_order_steps_use_the_correlation(rho):
    made = with_a_common_drift(lambda x: -np.sin(x), rho, lambda x: (x[0] - x[1]) ** 2)
    for b in (0.5, -0.5):
        problem = made.replace(b=b)
        for scheme in (problem, problem.sharpened() or problem):
            assert distance(level_mean(scheme, 2), gap_variance(rho, b)) < Z


@pytest.mark.parametrize("rho", [-0.7, 0.7])
def test_the_additive_step_uses_the_correlation(rho):
    """A cubic drift and a jump each select that step."""
    made = with_a_common_drift(lambda x: -(x**3), rho, lambda x: x[0] - x[1] > 1)
    for b in (0.5, -0.5):
        chance = ndtr(-1 / math.sqrt(gap_variance(rho, b)))
        assert distance(level_mean(made.replace(b=b), 5), chance) < Z


def test_a_matrix_of_noise_is_correlated_too():
    """The gap's noise is B⁰ − 2B¹ + B², and the three correlations differ."""
    problem = SDE(
        lambda t, x: [-np.sin(x[0]), -np.sin(x[0])],
        lambda t, x: [[1.0, -1.0, 0.0], [0.0, 1.0, -1.0]],
        [0.0, 0.0],
        payoff=lambda x: (x[0] - x[1]) ** 2,
        correlation=[[1, 0.5, -0.2], [0.5, 1, -0.3], [-0.2, -0.3, 1]],
    )
    for scheme in (problem, problem.sharpened() or problem):
        assert distance(level_mean(scheme, 2), 6 - 4 * 0.5 - 2 * 0.2 + 4 * 0.3) < Z


@pytest.mark.parametrize("rho", [-0.6, 0.6])
@pytest.mark.parametrize("strike", [0.85, 1.2])
def test_hestons_european_options_for_either_correlation(rho, strike):
    def call(at):
        return exact_value("heston", {"rho": rho, "strike": at})

    discount, digital = math.exp(-0.05), (call(strike - 1e-4) - call(strike + 1e-4)) / 2e-4
    values = {
        "call": call(strike),
        "put": call(strike) - 1 + discount * strike,
        "digital-call": digital,
        "digital-put": discount - digital,
    }
    for payoff, value in values.items():
        problem = models.heston(rho=rho, strike=strike, payoff=payoff)
        assert_hits(umlmc.estimate(problem, tol=3e-4, rng=1, workers=1), value)


@cache
def signed(payoff, **terms):
    """Its law is the same for either sign. No formula draws it exactly."""
    return SDE(
        lambda t, x: 0.05 * x,
        lambda t, x, p: p.sign * 0.15 * np.sqrt(1 + x * x),
        1.0,
        payoff=payoff,
        parameters={"sign": 1.0},
        **terms,
    )


@pytest.mark.parametrize(
    ("payoff", "terms"),
    [
        ("down-and-out-call", {"strike": 1.0, "barrier": 0.9}),
        ("up-and-in-put", {"strike": 1.1, "barrier": 1.1}),
        ("down-and-out-call", {"strike": 1.0, "barrier": 0.9, "dates": (0.3, 0.6, 1.0)}),
        ("up-and-out-put", {"strike": 1.0, "barrier": 1.1, "dates": (0.3, 0.6, 1.0)}),
        ("digital-put", {"strike": 0.9}),
        ("asian-call", {"strike": 1.0}),
        ("lookback-call", {}),
        ("lookback-put", {}),
    ],
)
def test_a_payoff_does_not_see_the_sign_of_the_diffusion(payoff, terms):
    """Nor does the closeness of its levels, which a wrong sign in a bridge would spoil."""
    plus, minus = (signed(payoff, **terms).replace(sign=sign) for sign in (1.0, -1.0))
    rng = np.random.default_rng(1)
    one, other = (each.sample((-1, 2), 2**14, rng)[0, 0] for each in (plus, minus))
    assert distance(one - other, 0) < Z < distance(one, 0)
    one, other = (each.sample((3, 4), 2**14, rng)[0, 0] for each in (plus, minus))
    assert distance(np.abs(one) - np.abs(other), 0) < Z


@pytest.mark.parametrize("rho", [-0.8, 0.8])
def test_every_branch_of_a_heston_path_is_priced(rho):
    """The steps are long, so that a level's mean is far from zero. Y alone has no branches."""
    problem = models.heston(v0=0.5, kappa=3, horizon=4, rho=rho, payoff=lambda s: s > 0.6)
    rng, size = np.random.default_rng(1), 2**17
    difference, fine, coarse = (
        problem.sample(levels, size, rng)[0, 0] for levels in ((1, 2), (-1, 2), (-1, 1))
    )
    assert distance(difference - (fine - coarse), 0) < Z
    assert distance(difference / 2 - (fine - coarse), 0) > Z


@pytest.mark.parametrize("problem", [models.gbm(strike=0.1), signed("value")], ids=["model", "SDE"])
def test_a_gradient_never_repeats_its_noise(problem):
    gradient, rng = problem.gradient("x0"), np.random.default_rng(1)
    draws = {gradient.sample((-1, 2), 2, rng).tobytes() for _ in range(400)}
    assert len(draws) == 400


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_a_rare_event_on_either_side(side):
    """sinh B solves this SDE, with B or −B."""
    problem = SDE(
        lambda t, x: x / 2,
        lambda t, x: -np.sqrt(1 + x * x),
        0.0,
        payoff=lambda x, p: p.side * x > math.sinh(4),
        parameters={"side": side},
    )
    assert_hits(umlmc.estimate(problem, rtol=0.03, rng=1, workers=1), ndtr(-4))


@pytest.mark.parametrize("x0", [-1.5, 1.5])
def test_stratonovichs_correction_with_a_negative_diffusion(x0):
    """X = sinh(arsinh x0 − B/2), whose mean is x0·exp(1/8)."""
    problem = SDE(
        lambda t, x: 0.0, lambda t, x: -np.sqrt(1 + x * x) / 2, x0, calculus="stratonovich"
    )
    assert_hits(umlmc.estimate(problem, tol=3e-3, rng=1, workers=1), x0 * math.exp(1 / 8))


def test_a_root_that_true_paths_do_not_reach():
    """The mean square m of z − ½ has dm/dt = ½ − 6m."""
    motion = lambda t, z: 1 - 2 * z, lambda t, z: math.sqrt(2 * z * (1 - z))
    problem = SDE(*motion, 0.5, 0.25, lambda z: (z - 0.5) ** 2)
    for seed in range(3):
        assert_hits(umlmc.estimate(problem, tol=5e-4, rng=seed), -math.expm1(-1.5) / 12)


HESTON = {"x0": [100, 0.04], "correlation": -0.7, "strike": 100, "rate": 0.03}


def heston_noise(t, x):
    return x[0] * math.sqrt(x[1]), 0.6 * math.sqrt(x[1])


def test_heston_in_stratonovichs_form():
    def drift(t, x):
        return x[0] * (0.03 - x[1] / 2 + 0.7 * 0.6 / 4), 1.5 * (0.05 - x[1]) - 0.6**2 / 4

    problem = SDE(drift, heston_noise, **HESTON, payoff="call", calculus="stratonovich")
    assert_hits(umlmc.estimate(problem, tol=0.02, rng=1), 9.059471)  # by Fourier inversion


def test_an_asian_option_under_bates_typed_out():
    """A call less a put pays the mean price less the strike, and that mean is known."""
    jumps = umlmc.Jumps(1.0, stats.norm(-0.1, 0.15), lambda t, x, z: (x[0] * math.expm1(z), 0))
    motion = lambda t, x: (0.03 * x[0], 1.5 * (0.05 - x[1])), heston_noise
    call, put = (
        umlmc.estimate(SDE(*motion, **HESTON, payoff=name, jumps=jumps), tol=0.03, rng=seed)
        for seed, name in enumerate(("asian-call", "asian-put"))
    )
    growth = 0.03 + math.expm1(-0.1 + 0.15**2 / 2)
    exact = math.exp(-0.03) * 100 * (math.expm1(growth) / growth - 1)
    error = math.hypot(call.standard_error, put.standard_error)
    assert abs(call.mean - put.mean - exact) < 4 * error
