"""Derivatives by difference quotients, against closed forms and the backward equation."""

import json
import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
from generated.pde.backward import solve
from generated.pde.equation import Equation, Wall
from helpers import Z
from scipy import integrate, interpolate, stats

import umlmc
from umlmc import SDE, Jumps, models
from umlmc.cli import main

N = stats.norm
OPTION = {"x0": 100, "strike": 100}


def slope(function, x, order=1):
    h = 2e-3 * (abs(x) or 1)
    weights = {1: [1, -8, 0, 8, -1], 2: [-1, 16, -30, 16, -1]}[order]
    return np.dot(weights, [function(x + k * h) for k in range(-2, 3)]) / (12 * h**order)


def assert_covers(result, value, doubt=0.0):
    assert np.all(np.abs(result.mean - value) <= Z * result.standard_error + result.bias + doubt)


def call(x0, sigma=0.2):
    d = (math.log(x0 / 100) + 0.05 + sigma**2 / 2) / sigma
    return x0 * N.cdf(d) - 100 * math.exp(-0.05) * N.cdf(d - sigma)


def digital(x0=100, sigma=0.2):
    return math.exp(-0.05) * N.cdf((math.log(x0 / 100) + 0.05 - sigma**2 / 2) / sigma)


def knock_out(x0=100, sigma=0.2, barrier=90):
    return call(x0, sigma) - (barrier / x0) ** (0.1 / sigma**2 - 1) * call(barrier**2 / x0, sigma)


def barrier_option(**changes):
    return models.gbm(**OPTION | {"barrier": 90, "payoff": "down-and-out-call"} | changes)


def merton(rate):
    growth = math.exp(-0.1 + 0.15**2 / 2)
    start = 100 * math.exp(-rate * (growth - 1))
    prices = [call(start * growth**n, math.sqrt(0.04 + n * 0.15**2)) for n in range(30)]
    return stats.poisson.pmf(range(30), rate) @ prices


def survival(mu=0.3, b=1.0, horizon=1.0):
    below, mirrored = N.cdf((np.array([b, -b]) - mu * horizon) / horizon**0.5)
    return below - math.exp(2 * mu * b) * mirrored


def surviving(**changes):
    parameters = {"mu": 0.3, "b": 1} | changes
    return SDE(
        lambda t, x, p: p.mu, 1, 0, 1, 1, absorb=(None, lambda t, p: p.b), parameters=parameters
    )


def exit_time(x0):
    return 2 * (2 * math.expm1(-x0 - 1) / math.expm1(-2) - x0 - 1)


def counted(rate=3.0, k=2.5):
    return stats.poisson.pmf(range(40), rate) @ N.sf((k - np.arange(40)) / 0.5)


def counting():
    jumps, parameters = Jumps(lambda t, x, p: p.rate, 1), {"rate": 3.0, "k": 2.5}
    return SDE(0, 0.5, 0, 1, lambda x, p: x > p.k, jumps=jumps, parameters=parameters)


def walk(payoff, x0=0.0, drift=0, noise=1, **parameters):
    return SDE(drift, noise, x0, 1, payoff, parameters=parameters or None)


def root_payoff(s):
    return integrate.quad(lambda x: x**0.5 * N.pdf(x, 0.5, s), 0, 15, epsabs=1e-12)[0]


# Each is a problem, the names of each order, and the derivative.
CASES = {
    "a knock-out's delta": (barrier_option, ["x0"], 0.830169),
    "its vega": (barrier_option, ["sigma"], slope(lambda s: knock_out(sigma=s), 0.2)),
    "its barrier": (barrier_option, ["barrier"], slope(lambda b: knock_out(barrier=b), 90)),
    "its vanna": (
        barrier_option,
        ["x0", "sigma"],
        slope(lambda s: slope(lambda x: knock_out(x, s), 100), 0.2),
    ),
    "a start beside the barrier": (
        lambda: barrier_option(x0=90.05),
        ["x0"],
        slope(knock_out, 90.05),
    ),
    "a digital's vega": (
        lambda: models.gbm(**OPTION, payoff="digital-call"),
        ["sigma"],
        slope(lambda s: digital(sigma=s), 0.2),
    ),
    "volga": (lambda: models.gbm(**OPTION), ["sigma"] * 2, slope(lambda s: call(100, s), 0.2, 2)),
    "a moving boundary": (surviving, ["b"], slope(lambda b: survival(b=b), 1)),
    "a moving mesh": (surviving, ["horizon"], slope(lambda t: survival(horizon=t), 1)),
    "an argument next to zero": (lambda: surviving(mu=1e-7), ["mu"], slope(survival, 0)),
    "the rate of Merton's jumps": (
        lambda: models.merton(**OPTION),
        ["jump_rate"],
        slope(merton, 1),
    ),
    "a count of jumps": (counting, ["rate"], slope(counted, 3)),
    "a threshold on that": (counting, ["k"], slope(lambda k: counted(k=k), 2.5)),
    "a random drift": (
        lambda: walk(lambda x, p: x > p.k, drift=lambda t, x, p: p.m, m=N(0, 0.5), k=0.5),
        ["k"],
        -N.pdf(0.5, scale=1.25**0.5),
    ),
    "a window far narrower than the argument": (
        lambda: walk(lambda x, p: abs(x - p.c) < 0.02, 100.01, noise=0.01, c=100.0),
        ["c"],
        100 * (N.pdf(1) - N.pdf(3)),
    ),
    "a mean with many periods in reach": (
        lambda: walk(lambda x, p: x > 0.1 * math.sin(40 * math.pi * p.a), a=1.0),
        ["a"],
        -4 * math.pi * N.pdf(0),
    ),
    "a payoff whose slope has no variance": (
        lambda: walk(lambda x: math.sqrt(max(x, 0)), 0.5, noise=lambda t, x, p: p.s, s=1.0),
        ["s"],
        slope(root_payoff, 1),
    ),
    "a variance at the edge of its range": (
        lambda: walk(math.exp, noise=lambda t, x, p: math.sqrt(p.v), v=0.0),
        ["v"],
        0.5,
    ),
}
DEARER = {
    "a time to leave": (
        lambda: SDE(0.5, 1, 0.2, math.inf, absorb=(-1, 1), on_exit=lambda t, x: t),
        ["x0"],
        slope(exit_time, 0.2),
    ),
    "a reflection": (lambda: SDE(0, 1, 0.5, reflect=(0, None)), ["x0"], 2 * N.cdf(0.5) - 1),
    "a rate that reads the state": (
        lambda: SDE(lambda t, x: 2 - 2 * x, 0.1, 2, jumps=Jumps(lambda t, x: max(x, 0), 0.5)),
        ["x0"],
        math.exp(-1.5),
    ),
    "a system": (
        lambda: SDE(0, 1, [0.3, 0], payoff=lambda x: x[0] > x[1]),
        ["x0"],
        N.pdf(0.3, scale=2**0.5) * np.array([1, -1]),
    ),
}


def derivative(case):
    build, names, value = case
    problem = build()
    for name in names:
        problem = problem.gradient(name)
    return problem, value


@pytest.mark.parametrize("name", CASES | DEARER)
def test_a_derivative_is_within_its_error_and_bias(name):
    problem, value = derivative((CASES | DEARER)[name])
    tol = 0.02 * np.abs(value).max()
    result = umlmc.estimate(problem, tol=tol, rng=1)
    assert_covers(result, value)
    assert np.all((result.bias > 0) & (result.bias <= tol / 2) & (result.standard_error < 2 * tol))
    assert "BIASED" in result.method


def test_intervals_cover():
    covered = []
    for k, case in enumerate(CASES.values()):
        problem, value = derivative(case)
        for seed in range(3 * k, 3 * k + 3):
            result = umlmc.estimate(problem, tol=0.02 * abs(value), rng=seed, workers=1)
            low, high = result.confidence_interval()
            covered.append(low.item() <= value <= high.item())
    assert stats.binom.cdf(sum(covered), len(covered), 0.95) > 1e-3


def test_the_bias_is_that_of_the_quotient_and_the_interval_needs_it():
    """Sobol points leave this one a standard error far below its bias."""
    problem, value = derivative(CASES["its barrier"])
    result = umlmc.estimate(problem, tol=2e-3, rng=1)
    error = abs(result.mean - value)
    assert result.bias / 2 < error < result.bias + Z * result.standard_error
    assert error > replace(result, bias=0.0).confidence_interval().high - result.mean


def test_hestons_variance_where_the_feller_condition_fails():
    problem = models.heston(**OPTION, rate=0.03, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
    result = umlmc.estimate(problem.gradient("v0", "kappa", "theta", "sigma"), rtol=0.03, rng=1)
    values = np.array([43.9475, 0.54857, 46.2704, -2.19262])
    assert_covers(result, values)
    assert np.all(np.hypot(result.standard_error, result.bias) < 0.05 * np.abs(values))


def test_closing_boundaries_agree_with_the_backward_equation():
    def accuracy(c):
        walls = [Wall(lambda t, side=side: side * math.exp(-c * t)) for side in (-1, 1)]
        coefficients = lambda t, x: 0.5 - 2 * x, lambda t, x: 0.8 + 0 * x
        equation = Equation(*coefficients, 0.1, 1.5, lambda x: 0.0, (-1, 1), (-1, 1), 0.5)
        paid = {"on_exit": lambda t, x: 1.0 * (x > 0), "enough": 1e-5}
        return solve(replace(equation, lower=walls[0], upper=walls[1], **paid)).value

    problem = SDE(
        lambda t, x: 0.5 - 2 * x,
        0.8,
        0.1,
        1.5,
        0,
        absorb=(lambda t, p: -math.exp(-p.c * t), lambda t, p: math.exp(-p.c * t)),
        on_exit=lambda t, x: x > 0,
        parameters={"c": 0.3},
    )
    result = umlmc.estimate(problem.gradient("c"), tol=0.03, rng=1)
    assert_covers(result, (accuracy(0.31) - accuracy(0.29)) / 0.02)


SMILE = interpolate.CubicSpline(
    [-4, -2, -1, -0.5, 0, 0.5, 1, 3], [0.44, 0.42, 0.36, 0.29, 0.2, 0.16, 0.17, 0.2]
)
DATES = np.arange(1, 7) / 2


def note(prices):
    paid, due = 0.0, 0.0
    for date, price in zip(DATES, prices, strict=True):
        discount, due = math.exp(-0.03 * date), due + 4
        if price >= 80:
            paid, due = paid + discount * due, 0.0
        if price >= 100:
            return paid + 100 * discount
    return paid + discount * (100 if price >= 60 else price)


def test_the_delta_vega_and_gamma_of_an_autocallable():
    def noise(t, x, p):
        return x * (p.shift + SMILE(np.clip(np.log(x / 100), -4, 3)))

    given = {"dates": DATES, "payoff": note, "parameters": {"shift": 0.0}}
    problem = SDE(lambda t, x: 0.03 * x, noise, 100, **given)
    delta = problem.gradient("x0")
    assert_covers(umlmc.estimate(delta, tol=0.012, rng=1), 0.169)
    assert_covers(umlmc.estimate(delta.gradient("x0"), tol=0.0025, rng=2), -0.018)
    assert_covers(umlmc.estimate(problem.gradient("shift"), tol=3, rng=3), -48)


def test_tangents_that_decay_too_slowly_give_way():
    """|X| is a kink in the diffusion, so its tangent's is discontinuous. E X is 0.3·e^(s − 1)."""
    problem = walk(None, 0.3, lambda t, x, p: (p.s - 1) * x, lambda t, x: 0.5 + abs(x) / 2, s=0.5)
    result = umlmc.estimate(problem.gradient("s"), tol=0.01, rng=1)
    assert_covers(result, 0.3 * math.exp(-0.5))
    assert result.bias > 0


def test_quotients_that_decay_too_slowly_stop_at_a_last_level():
    """The noises do not commute, and a boundary then leaves β at 1. x[0] is a martingale."""
    problem = SDE(
        0,
        lambda t, x: (1 + math.sin(x[1]) / 2, 1 + math.sin(x[0]) / 2),
        (0.5, 0),
        absorb=(0, None),
    )
    result = umlmc.estimate(problem.gradient("x0"), tol=0.03, rng=1)
    assert_covers(result, [1, 0])
    assert "no level past" in result.method and np.all(result.bias > 0)


def test_an_unbiased_method_is_used_where_there_is_one():
    for problem in (models.gbm(), models.gbm(payoff="digital-call"), walk(math.cos, 0.5)):
        assert umlmc.estimate(problem.gradient("x0"), tol=0.02, rng=1).bias == 0


def test_biased_mlmc_chooses_the_widths_too():
    problem, value = derivative(CASES["its barrier"])
    result = umlmc.biased_mlmc(problem, tol=2e-3, rng=1)
    assert_covers(result, value)
    assert result.bias > 0 and not result.warnings


def test_a_budget_pays_for_the_widths_too():
    result = umlmc.estimate(barrier_option().gradient("x0"), budget=3e6, rng=1)
    assert_covers(result, 0.830169, doubt=1e-6)
    assert 2e6 < result.cost < 4e6 and result.bias < 1e-3


def test_a_plan_fixes_the_widths_and_measures_their_bias_again():
    problem = barrier_option().gradient("x0", "sigma")
    plan = umlmc.plan(problem, rtol=3e-3, rng=1)
    for x0 in (100, 91):
        result = umlmc.estimate(problem.replace(x0=x0), plan=plan, rng=2)
        assert_covers(result, [slope(knock_out, x0), slope(partial(knock_out, x0), 0.2)])
        assert np.all(result.bias > 0)


def test_a_saved_result_resumes_with_less_bias(tmp_path):
    problem, value = derivative(CASES["its barrier"])
    umlmc.estimate(problem, tol=5e-3, rng=1).save(tmp_path / "first.json")
    first = umlmc.Result.load(tmp_path / "first.json")
    result = umlmc.estimate(problem, tol=5e-4, resume=first, rng=1)
    assert_covers(result, value)
    assert 0 < result.bias < first.bias / 4


def test_a_seed_fixes_the_result_for_any_workers():
    problem = barrier_option().gradient("x0", "sigma")
    first = umlmc.estimate(problem, tol=0.05, rng=1, workers=1)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for how in ({"workers": 2}, {"executor": pool}):
            other = umlmc.estimate(problem, tol=0.05, rng=1, **how)
            assert np.array_equal([other.mean, other.bias], [first.mean, first.bias])


def test_the_shell_reports_the_bias(capsys):
    given = "--set x0=100 --set strike=100 --set barrier=90 --set payoff=down-and-out-call"
    main(f"estimate gbm {given} --gradient x0 --tol 0.002 --seed 1 --json".split())
    printed = json.loads(capsys.readouterr().out)
    assert abs(printed["mean"][0] - 0.830169) < Z * 0.002 and printed["bias"][0] > 0


@pytest.mark.parametrize(
    ("build", "names", "cause"),
    [
        (lambda: walk(None, N()), ["x0"], "it is random"),
        (lambda: walk(lambda x, p: x + p.a, a=N()), ["a"], "it is random"),
        (lambda: walk(lambda x, p: x + math.floor(p.n), n=3), ["n"], "discontinuity"),
        (lambda: walk(lambda x, p: x + abs(p.a), a=0.0), ["a"], "a kink"),
        (lambda: barrier_option(x0=90), ["x0"], "on the barrier"),
        (lambda: walk(lambda x: x > 0, noise=0), ["x0"], "start may be on a discontinuity"),
        (
            lambda: walk(None, 0, lambda t, x: -np.sign(x)),
            ["x0"] * 2,
            "start is on a discontinuity",
        ),
    ],
)
def test_what_has_no_derivative_is_refused_with_its_cause(build, names, cause):
    with pytest.raises(ValueError, match=f"there is no derivative in {names[0]}.*{cause}"):
        umlmc.estimate(derivative((build, names, 0))[0], tol=0.01, rng=1)
