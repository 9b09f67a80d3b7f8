"""Payoffs that jump on a date before the last: their values, and the rates that are claimed."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import Z, assert_hits, distance
from scipy import integrate, stats

import umlmc
from umlmc import SDE

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DATES = np.arange(1, 7) / 2
HESTON = {"x0": 100, "kappa": 2.5, "sigma": 0.66, "rho": -0.8}


def note(s):
    paid, alive, due = 0.0, 1.0, 0.0
    for price, discount in zip(s, np.exp(-0.05 * DATES), strict=True):
        due += 0.04
        paid += alive * discount * (due * (price >= 80) + (price >= 100))
        due, alive = due * (price < 80), alive * (price < 100)
    return paid + alive * discount * (1 if price >= 60 else price / 100)


def estimate(problem, tol):
    return umlmc.estimate(problem, tol=tol, rng=1, workers=1)


def assert_near(result, value, error):
    assert abs(result.mean - value) < Z * math.hypot(result.standard_error, error)


def rate(problem, levels, size=2000):
    rng = np.random.default_rng(0)
    squares = [np.mean(problem.sample((n - 1, n), size, rng) ** 2) for n in levels]
    return -np.polyfit(levels, np.log2(squares), 1)[0]


def heston(rho=-0.8, **rest):
    return SDE(
        lambda t, x: (0.05 * x[0], 2.5 * (0.04 - x[1])),
        lambda t, x: math.sqrt(max(x[1], 0)) * np.array([x[0], 0.66]),
        [100, 0.04],
        correlation=rho,
        **{"dates": DATES, "payoff": lambda x: note(x[:, 0])} | rest,
    )


def test_a_note_under_geometric_motions():
    motion = (lambda t, x: 0.05 * x, lambda t, x: 0.2 * x)
    assert_near(estimate(SDE(*motion, 100, dates=DATES, payoff=note), 1e-4), 1.00703, 3e-5)
    worst = SDE(
        *motion, [100] * 3, correlation=0.5, dates=DATES, payoff=lambda x: note(x.min(axis=1))
    )
    assert_near(estimate(worst, 2e-4), 0.97832, 1.6e-4)


@pytest.mark.parametrize("typed_out", [False, True])
def test_a_note_under_heston(typed_out):
    problem = heston() if typed_out else umlmc.models.heston(**HESTON, dates=DATES, payoff=note)
    result = estimate(problem, 1e-3)
    assert "weighed" in result.method
    assert_near(result, 0.99793, 3.1e-4)
    assert rate(problem, [4, 5, 6, 7]) > 1.6  # without the weights it is 1


@pytest.mark.parametrize("rho", [-0.8, 0.9])
def test_the_weighed_levels_telescope(rho):
    def paid(x):
        return (x[0, 0] > 100) * (x[1, 0] < 105), (x[1, 0] > 90) * x[0, 1] * 10

    problem, rng = heston(rho, dates=[2, 4], payoff=paid), np.random.default_rng(0)
    coarse, fine, difference = (
        problem.sample(levels, 200_000, rng)[0] for levels in ((-1, 0), (-1, 1), (0, 1))
    )
    assert distance((fine - coarse - difference).T, 0) < Z
    assert distance((fine - coarse + difference).T, 0) > Z


def test_bates_has_its_early_digital():
    jumps = umlmc.Jumps(1.0, stats.norm(-0.1, 0.15))
    terms = HESTON | {"jumps": jumps, "rate": 0}
    early = estimate(umlmc.models.heston(**terms, dates=[0.5, 1], payoff=lambda x: x[0] > 95), 3e-3)
    last = estimate(
        umlmc.models.heston(**terms, horizon=0.5, payoff="digital-call", strike=95), 1e-3
    )
    assert_near(early, last.mean, last.standard_error)


def sinh(rows=None, **rest):
    """arcsinh X is ∫σ dB, for σ = 0.5 + t."""
    return SDE(
        lambda t, x: 0.5 * (0.5 + t) ** 2 * x,
        lambda t, x: (0.5 + t) * np.sqrt(1 + x * x),
        [0.0] * rows if rows else 0.0,
        dates=[0.5, 1],
        **rest,
    )


def orthant(correlation):
    return 0.25 + math.asin(correlation) / math.tau


def test_one_brownian_motion():
    problem = sinh(payoff=lambda x: (x[0] > 0) * (x[1] > 0))
    assert problem.known.variance_rate == 1.5
    assert_hits(estimate(problem, 1e-3), orthant((0.875 / 3.25) ** 0.5))


def test_rows_that_each_have_one_brownian_motion():
    problem = sinh(2, correlation=-0.6, payoff=lambda x: (x[0, 0] > 0) * (x[1, 1] > 0))
    assert_hits(estimate(problem, 1e-3), orthant(-0.6 * (0.875 / 3.25) ** 0.5))


def test_additive_noise():
    """Beneš's process is a Brownian motion with a drift of +1 or −1, at random."""
    problem = SDE(
        lambda t, x: math.tanh(x), lambda t, x: 1.0, 0.0, dates=[1, 2], payoff=lambda x: x[0] > 0.5
    )
    assert problem.known.variance_rate == 1.5
    assert_hits(estimate(problem, 1e-3), stats.norm.sf([-0.5, 1.5]).mean())


def test_geometric_rows_with_a_term_structure():
    problem = SDE(
        lambda t, x: 0 * x,
        lambda t, x: x * (0.2 + 0.3 * math.sin(t)),
        1.0,
        dates=[1, 2],
        payoff=lambda x: x[0] > 1.2,
    )
    variance = integrate.quad(lambda t: (0.2 + 0.3 * math.sin(t)) ** 2, 0, 1)[0]
    assert_hits(estimate(problem, 1e-3), stats.norm.sf(math.log(1.2), -variance / 2, variance**0.5))


@pytest.mark.parametrize(
    ("drift", "diffusion", "x0"),
    [
        (lambda t, x: math.sin(x) + t, lambda t, x: 0.5 + 0.3 * math.cos(x + t), 1.0),
        (lambda t, x: x - x**3, lambda t, x: 0.5 + 0.2 * math.sin(x), 0.5),
        (lambda t, x: -abs(x - 1), lambda t, x: 0.5 + 0.2 * math.sin(x), 1.0),
        (lambda t, x: -abs(x - 1), lambda t, x: 0.5 + t, 1.0),
        (lambda t, x: 0.1 * t * x, lambda t, x: (0.2 + t) * x, 1.0),
        (lambda t, x: (x[1], -math.sin(x[0])), lambda t, x: [[0.2], [math.cos(x[0])]], [1, 0]),
    ],
)
def test_the_claimed_rate_is_the_strong_order(drift, diffusion, x0):
    """The second output has a mean square that falls at twice the order."""

    def paid(x):
        return 1e-30 * (np.ravel(x[0])[0] > 1), np.ravel(x[1])[0]

    problem = SDE(drift, diffusion, x0, dates=[0.5, 1], payoff=paid)
    assert problem.known.variance_rate > 1.2
    assert rate(problem, [4, 5, 6, 7]) / 2 > problem.known.variance_rate - 0.12


REFUSED = {
    "no noise of its own": lambda: heston(-1),
    "kink": lambda: SDE(
        lambda t, x: 0.05 * x,
        lambda t, x: x * np.interp(x, [50, 100, 150], [0.4, 0.2, 0.25]),
        100,
        dates=DATES,
        payoff=note,
    ),
    "several Brownian motions": lambda: SDE(
        lambda t, x: (0, -x[1]),
        lambda t, x: (x[0] * 0.2 * math.exp(x[1]), 0.5),
        [100, 0],
        dates=DATES,
        payoff=lambda x: note(x[:, 0]),
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_done_is_known_at_once_and_has_a_way_out(cause):
    problem = REFUSED[cause]()
    assert problem.known.variance_rate <= 1
    with pytest.raises(umlmc.SlowDecayError, match=f"{cause}.*biased_mlmc"):
        estimate(problem, 1e-3)
    assert 0.9 < umlmc.biased_mlmc(problem, tol=5e-3, rng=1, workers=1).mean < 1.1


def test_the_plan_allows_for_disagreements_that_the_pilot_has_not_met():
    """The step is so good that many pilots see only the smooth part, and plan few deep draws."""

    def deep_draws(flips):
        problem = SDE(
            lambda t, x: x / 50,
            lambda t, x: 0.2 * math.hypot(1, x),
            0.0,
            dates=[1, 2],
            payoff=lambda x: x[1] + (x[0] > 0.1),
        )
        assert problem.known.flips
        problem.known = replace(problem.known, flips=flips)
        runs = [umlmc.estimate(problem, tol=2e-3, rng=seed, workers=1) for seed in range(9)]
        return min(sum(row.draws for row in run.levels[3:]) for run in runs)

    assert deep_draws(True) > 2 * deep_draws(False)
