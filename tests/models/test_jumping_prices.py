"""`jumps` and `dividend` in the built-in models."""

import json
import math
import runpy

import numpy as np
import pytest
from helpers import ROOT, Z, assert_hits
from scipy import stats

import umlmc
from umlmc import Jumps, models
from umlmc.cli import main
from umlmc.problems.interface import Quotient

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
AT_THE_MONEY = {"x0": 100, "strike": 100}
HESTON = {"kappa": 2.5, "sigma": 0.66, "rho": -0.8}
NORMAL = stats.norm(-0.1, 0.15)


def price(problem, tol=0.01):
    return umlmc.estimate(problem, tol=tol, rng=1, workers=1)


def assert_agree(one, other, factor=1.0):
    error = math.hypot(one.standard_error, factor * other.standard_error)
    assert abs(one.mean - factor * other.mean) < Z * error < 0.1 * one.mean


def kou(u):
    return math.log(u / 0.6) / 5 if u < 0.6 else -math.log((1 - u) / 0.4) / 10


def test_merton_kou_and_bates():
    assert_hits(price(models.gbm(**AT_THE_MONEY, jumps=Jumps(1, NORMAL)), 2e-3), 12.76128859)
    double = models.gbm(x0=100, strike=98, sigma=0.16, horizon=0.5, jumps=Jumps(1, kou))
    assert_hits(price(double, 2e-3), 9.14731730)
    bates = models.heston(**AT_THE_MONEY, **HESTON, jumps=Jumps(0.5, NORMAL))
    assert_hits(price(bates, 0.02), 11.41165336)


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("merton", 12.76128859),
        ("bates --set kappa=2.5 --set sigma=.66 --set rho=-.8 --set jump_rate=.5", 11.41165336),
    ],
)
def test_by_name_on_the_command_line(capsys, line, value):
    line += " --set x0=100 --set strike=100 --tol 0.03 --seed 1 --json"
    assert not main(["estimate", *line.split()])
    printed = json.loads(capsys.readouterr().out)
    assert abs(printed["mean"] - value) < Z * printed["standard_error"] < 0.3


@pytest.mark.parametrize("model", [models.gbm, models.heston])
def test_the_drift_is_compensated_for_a_rate_and_not_for_a_date(model):
    kinds = [Jumps(2, stats.uniform(-0.2, 0.5)), Jumps(1e-3, 3.0), Jumps(times=[0.5], size=-0.1)]
    forward = model(x0=100, dividend=0.02, jumps=kinds, payoff="value", dates=[0.25, 1])
    assert_hits(price(forward, 0.1), 100 * np.exp([0.03 / 4, 0.03 - 0.1]))


@pytest.mark.parametrize("model", [models.gbm, models.heston])
@pytest.mark.parametrize("payoff", ["call", "digital-put", "asian-call"])
def test_a_dividend_lowers_the_growth_and_not_the_discount(model, payoff):
    tol = 1e-3 if "digital" in payoff else 0.02
    paying = price(model(**AT_THE_MONEY, payoff=payoff, rate=0.05, dividend=0.2), tol)
    slower = price(model(**AT_THE_MONEY, payoff=payoff, rate=-0.15), tol)
    assert_agree(paying, slower, math.exp(-0.2))


@pytest.mark.parametrize(
    "terms",
    [
        {"payoff": "digital-put"},
        {"payoff": "asian-call"},
        {"payoff": "lookback-put"},
        {"payoff": "lookback-call"},
        {"payoff": "up-and-out-call", "barrier": 135},
        {"payoff": "down-and-in-put", "barrier": 80},
        {"payoff": "down-and-out-call", "barrier": 85, "dates": [0.3, 0.6, 1]},
    ],
)
def test_heston_with_a_fixed_variance_is_gbm_for_every_payoff(terms):
    """The two place their jumps in different ways, and watch the path with different code."""
    kinds = [Jumps(3, stats.norm(0, 0.15)), Jumps(times=[0, 0.3, 1], size=-0.02), Jumps(0.01, 0.5)]
    given = AT_THE_MONEY | terms | {"jumps": kinds}
    if "lookback" in terms["payoff"]:
        del given["strike"]
    problems = models.heston(sigma=0, **given), models.gbm(**given)
    assert_agree(*(umlmc.estimate(each, rtol=0.008, rng=1, workers=1) for each in problems))


def test_jumps_that_share_a_step_are_each_seen():
    """If only their sum were, β would be 1."""
    jumps, rng = Jumps(10, stats.norm(0, 0.3)), np.random.default_rng(0)
    problem = models.heston(v0=1e-4, theta=1e-4, sigma=0.01, payoff="lookback-call", jumps=jumps)
    coarse, fine = (problem.sample((k - 1, k), 4000, rng).var() for k in (4, 8))
    assert math.log2(coarse / fine) / 4 > 1.5


def merton_call(x0=100.0, mean=-0.1):
    counts, growth = np.arange(40), math.expm1(mean + 0.15**2 / 2)
    deviations = np.sqrt(0.04 + counts * 0.15**2)
    forwards = x0 * math.exp(0.05 - growth) * (1 + growth) ** counts
    d = np.log(forwards / 100) / deviations + deviations / 2
    calls = forwards * stats.norm.cdf(d) - 100 * stats.norm.cdf(d - deviations)
    return math.exp(-0.05) * stats.poisson(1).pmf(counts) @ calls


def test_a_gradient_is_right_or_goes_to_quotients():
    problem = models.merton(**AT_THE_MONEY)
    delta = (merton_call(100.01) - merton_call(99.99)) / 0.02
    by_size = (merton_call(mean=-0.0999) - merton_call(mean=-0.1001)) / 0.0002
    result = umlmc.estimate(problem.gradient("x0", "jump_mean"), rtol=0.005, rng=1)
    assert_hits(result, [delta, by_size])
    assert isinstance(problem.gradient("jump_rate"), Quotient)
    assert isinstance(problem.replace(payoff="digital-call").gradient("sigma"), Quotient)


@pytest.mark.parametrize(
    ("jumps", "cause"),
    [
        (Jumps(1, stats.expon()), "no mean"),
        (Jumps(1, stats.t(30, scale=0.01)), "no mean"),
        (Jumps(1, stats.lognorm(0.3, scale=0.1)), "no mean"),
        (Jumps(1, 0.1, lambda t, x, z: z), "no effect"),
        (Jumps(lambda t, x: t), "rate is a number"),
    ],
)
def test_what_cannot_be_compensated_is_refused(jumps, cause):
    for model in (models.gbm, models.heston):
        with pytest.raises(ValueError, match=cause):
            model(jumps=jumps)


def geometric_call():
    """By Lewis's Fourier integral. A move at time t counts towards the mean with weight 1 − t."""
    points, weights = np.polynomial.legendre.leggauss(400)
    shares, weights = (points + 1) / 2, weights / 2

    def exponent(u):
        return (0.15 * u) ** 2 / 2 + np.expm1(-0.1 * u + (0.2 * u) ** 2 / 2)

    y = 100 * shares
    u = np.outer(np.append(0.5 + 1j * y, 1), shares)
    moments = np.exp((exponent(u) + u * (0.05 - exponent(1))) @ weights).real
    return (
        100
        * math.exp(-0.05)
        * (moments[-1] - 100 * weights @ (moments[:-1] / (y**2 + 0.25)) / np.pi)
    )


def test_the_merton_example():
    example = runpy.run_path(ROOT / "examples/merton.py")
    assert_hits(example["price"], geometric_call())
    # A call less a put is a forward on the mean.
    call, put = example["arithmetic"], price(example["asian"].replace(payoff="asian-put"), 0.005)
    forward = math.exp(-0.05) * 100 * (math.expm1(0.05) / 0.05 - 1)
    assert abs(call.mean - put.mean - forward) < Z * math.hypot(0.005, 0.005)
