"""Paths to look at. On a fine mesh their means are those of the problem."""

import math
from functools import partial

import numpy as np
import pytest
from helpers import Z, distance
from scipy import stats

import umlmc
from umlmc import SDE, Jumps, models

brownian = partial(SDE, 0.0, 1.0, 0.0)
GILES = {"x0": 100, "strike": 100}
MEANS = {
    "a call": (lambda: models.gbm(**GILES), 10.45058357),
    "an Asian call": (lambda: models.gbm(**GILES, payoff="asian-call"), 5.76308790),
    "Heston's call": (lambda: models.heston(**GILES), 10.45967166),
    "jumps": (lambda: brownian(jumps=Jumps(3.0, 2.0), payoff=lambda x: x * x), 1 + 12 + 36),
    "a random parameter": (
        lambda: SDE(
            lambda t, x, p: p.a, 1.0, 0.0, 1, lambda x, p: x * p.a, parameters={"a": stats.norm()}
        ),
        1.0,
    ),
    "reflection": (lambda: brownian(reflect=(0, None)), math.sqrt(2 / math.pi)),
    "survival": (lambda: brownian(absorb=(None, 1), payoff="survival"), 2 * stats.norm.cdf(1) - 1),
    "a place of exit": (lambda: brownian(absorb=(-0.5, 1), on_exit=lambda t, x: x), 0.0),
    "no horizon": (lambda: brownian(math.inf, absorb=(-1, 2), on_exit=lambda t, x: t), 2.0),
}


@pytest.mark.parametrize("name", MEANS)
def test_the_payoffs_have_the_problems_mean(name):
    make, mean = MEANS[name]
    payoffs = umlmc.sample_paths(make(), 10_000, steps=200, rng=1).payoffs
    assert distance(payoffs, mean) < Z < distance(payoffs, mean + 0.1 * payoffs.std())


def test_exit_times_have_their_law_and_paths_end_on_the_boundary():
    found = umlmc.sample_paths(brownian(absorb=(None, 1)), 20_000, steps=8, rng=1)
    for time in (0.25, 0.5, 1):
        assert distance(found.exit_times <= time, 2 * stats.norm.sf(time**-0.5)) < Z
    assert np.array_equal(np.isnan(found.states), found.times > found.exit_times[:, None])
    assert set(found.states[found.times == found.exit_times[:, None]]) == {1.0}


def test_the_mesh_has_every_date_and_every_fixed_jump():
    doses = Jumps(times=[0.123, 0.3], size=10.0)
    problem = SDE(lambda t, x: (0, x[0]), 0.0, [0.0, 0.0], dates=[0.05, 0.1 * 3, 1], jumps=doses)
    found = umlmc.sample_paths(problem, 3, steps=10, rng=1)
    assert {0, 0.05, 0.123, 1} < set(found.times) and len(found.times) == 13
    assert found.states.shape == (3, 13, 2)
    assert np.array_equal(found.payoffs, [[0, 20, 20]] * 3)
    assert len(found.plot().axes) == 2


def test_rare_jumps_come_no_more_often_than_they_should():
    found = umlmc.sample_paths(brownian(jumps=Jumps(0.001, 100.0)), 40_000, steps=2, rng=1)
    assert abs(np.count_nonzero(found.states[:, -1] > 50) - 40) < Z * math.sqrt(40)


def test_each_payoff_is_that_of_its_own_path():
    problem = models.gbm(payoff="fixed-lookback-call", strike=[1.0, 1.2], rate=0.0)
    found = umlmc.sample_paths(problem, 50, steps=30, rng=1)
    wanted = np.maximum(found.states.max(axis=1)[:, None] - [1.0, 1.2], 0)
    np.testing.assert_allclose(found.payoffs, wanted)
    problem = brownian(absorb=(-0.5, 1), dates=[0.5, 1], payoff="exit-cdf")
    found = umlmc.sample_paths(problem, 50, steps=500, rng=1)
    gone = found.exit_times[:, None] <= [0.5, 1]
    is_low = np.nanmin(found.states, axis=1)[:, None] == -0.5
    wanted = np.stack([gone & is_low, gone & ~is_low], axis=2)
    np.testing.assert_allclose(found.payoffs, wanted, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: umlmc.sample_paths(brownian(), 10**7), "fewer paths"),
        (lambda: umlmc.sample_paths(brownian(), 0), "paths must be"),
        (lambda: umlmc.sample_paths(brownian().gradient("x0")), "an SDE or a built-in model"),
    ],
)
def test_what_cannot_be_sampled(call, message):
    with pytest.raises(ValueError, match=message):
        call()
