"""Many strikes, and the distribution of an exit time, on the same paths."""

import math

import numpy as np
import pytest
from helpers import Z, assert_hits
from scipy import stats

import umlmc
from umlmc import SDE, models

HESTON = {"x0": 100, "rate": 0.03, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7}


def test_each_strike_has_its_price():
    result = umlmc.estimate(models.heston(**HESTON, strike=[90, 100, 110]), tol=0.01, rng=1)
    assert_hits(result, [16.037401, 9.059471, 3.936649])


@pytest.mark.parametrize("model", [models.gbm, models.heston])
def test_twenty_strikes_cost_at_most_twice_the_dearest(model):
    strikes = np.linspace(81, 119, 20)
    one, twenty = (
        umlmc.plan(model(x0=100, strike=each), tol=3e-4, rng=1) for each in (strikes[0], strikes)
    )
    assert twenty.cost + twenty.pilot_cost <= 2 * (one.cost + one.pilot_cost)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_exit_distribution_on_the_most_dates():
    t = np.arange(1, 4097) / 2048
    problem = SDE(0.5, 1, 0, dates=t, absorb=(None, 1), payoff="exit-cdf")
    result = umlmc.estimate(problem, tol=0.02, rng=1)
    right = stats.norm.cdf(0.5 * t - 1, 0, t**0.5) + math.e * stats.norm.cdf(
        -1 - 0.5 * t, 0, t**0.5
    )
    assert not result.mean[:, 0].any()
    assert np.all(np.abs(result.mean[:, 1] - right) <= Z * result.standard_error[:, 1])
    with pytest.raises(ValueError, match="4,096"):
        problem.replace(dates=np.arange(1, 4098))


def test_with_one_plan_and_seed_it_rises_in_time_and_is_smooth_in_a_parameter():
    problem = SDE(
        lambda t, x: 1 - x,
        1,
        0,
        dates=np.linspace(0.1, 4, 40),
        absorb=(lambda t, p: -p.b * math.exp(-t / 2), lambda t, p: p.b * math.exp(-t / 2)),
        payoff="exit-cdf",
        parameters={"b": 1.0},
    )
    plan = umlmc.plan(problem, tol=5e-3, rng=1)
    here, near, far = (
        umlmc.estimate(problem.replace(b=1 + by), plan=plan, rng=2) for by in (0, 1e-8, 1e-4)
    )
    assert np.all(np.diff(here.mean, axis=0) >= -here.standard_error[1:])
    slopes = (near.mean - here.mean) / 1e-8, (far.mean - here.mean) / 1e-4
    assert np.abs(slopes[0] - slopes[1]).max() < 0.01 * np.abs(slopes[1]).max()
