"""Every argument means what its author meant, or is an error that says why."""

import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import Z, assert_hits
from scipy import stats

import umlmc
from umlmc import SDE, Jumps, models

estimate = partial(umlmc.estimate, rng=1, workers=1)
brownian = partial(SDE, 0.0, 1.0, 0.0)
LOOKBACK = {"x0": 50, "strike": 55, "rate": 0.03, "sigma": 0.25}
WITHOUT_EFFECT = [
    (partial(models.gbm, **LOOKBACK, payoff="lookback-call"), "use fixed-lookback-call"),
    (partial(brownian, payoff="lookback-put", strike=1), "use fixed-lookback-put"),
    (lambda: models.heston(payoff="lookback-call").replace(strike=2), "fixed-lookback-call"),
    (partial(models.gbm, payoff="value", strike=2), "strike does not apply"),
    (partial(models.heston, payoff=abs, strike=2), "strike has no effect on a payoff function"),
    (partial(models.cir, payoff="value", rate=0.1), "rate does not apply"),
    (partial(models.cir, payoff="bond", rate=0.1), "rate does not apply"),
    (partial(models.cir, payoff="bond", strike=0.1), "strike does not apply"),
    (partial(models.modified_gbm, rate=0.1), "rate does not apply"),
    (partial(models.gbm, barrier=0.5), "barrier does not apply"),
    (partial(models.gbm, on_exit=1), "on_exit has no effect"),
    (partial(models.heston, payoff="asian-call", negative_root="reflect"), "negative_root has no"),
    (partial(models.gbm, payoff=sum, dates=[0.5], horizon=1), "horizon has no effect"),
    (partial(brownian, 2, dates=[0.5, 1]), "horizon has no effect"),
    (partial(brownian, math.inf, abs, absorb=(-1, 1), on_exit=1), "payoff has no effect"),
    (partial(brownian, parameters={"k": 1}), "no function takes it"),
    (partial(brownian, jumps=Jumps(1, stats.norm(), lambda t, x, z: -x)), "does not use z"),
]


@pytest.mark.parametrize(("make", "message"), WITHOUT_EFFECT)
def test_an_argument_that_would_have_no_effect_is_an_error(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_model_keeps_its_strike_through_a_payoff_that_has_none():
    call = models.gbm(x0=100, strike=100).replace(payoff="value").replace(payoff="call")
    assert_hits(estimate(call, tol=5e-3), 10.45058357)


def test_a_lookback_with_a_fixed_strike():
    assert_hits(estimate(models.gbm(**LOOKBACK, payoff="fixed-lookback-call"), tol=4e-3), 7.275440)
    # The lowest point of a Brownian motion is −|Z|.
    put = brownian(payoff="fixed-lookback-put", strike=-1)
    assert_hits(estimate(put, tol=5e-4), 2 * (stats.norm.pdf(1) - stats.norm.sf(1)))


def test_a_fixed_lookback_under_heston_is_the_floating_one_and_a_forward():
    fixed = estimate(models.heston(payoff="fixed-lookback-call", strike=0.9), tol=3e-4)
    floating = estimate(models.heston(payoff="lookback-put"), tol=3e-4)
    gap = fixed.mean - floating.mean - (1 - 0.9 * math.exp(-0.05))
    assert abs(gap) < Z * math.hypot(fixed.standard_error, floating.standard_error)


@pytest.mark.parametrize(
    "payoff", ["call", "digital-put", "asian-call", "fixed-lookback-put", "up-and-in-call"]
)
@pytest.mark.parametrize("model", [models.gbm, models.heston])
def test_a_list_of_strikes_is_each_strike_on_the_same_paths(model, payoff):
    make = partial(model, payoff=payoff, barrier=1.2 if "-and-" in payoff else None)
    both, *each = (
        make(strike=strike).sample((1, 2), 100, np.random.default_rng(0))
        for strike in ([0.9, 1.1], 0.9, 1.1)
    )
    np.testing.assert_allclose(both, np.concatenate(each, axis=1), atol=1e-12)


NAMES = ["A", "B", "C"]


@pytest.mark.parametrize(
    "labelled",
    [
        {"x0": pd.Series([100.0, 50, 20], NAMES)},
        {"drift": pd.Series([0.1, 0.2, 0.3], NAMES)},
        {"diffusion": pd.DataFrame(np.eye(3), NAMES, NAMES)},
        {"correlation": pd.DataFrame(np.eye(3), NAMES, NAMES)},
        {"parameters": {"w": pd.Series([1.0, 2, 3], NAMES)}},
    ],
)
def test_labels_are_never_dropped(labelled):
    with pytest.raises(ValueError, match="has pandas labels"):
        SDE(**{"drift": 0.0, "diffusion": 1.0, "x0": [0.0] * 3} | labelled)


def test_a_series_of_parameters_is_read_by_label():
    given = pd.Series({"speed": 2.0, "level": 3.0})
    problem = SDE(lambda t, x, p: p.speed * (p.level - x), 0.5, 0.0, parameters=given)
    assert_hits(estimate(problem, tol=1e-3), 3 * (1 - math.exp(-2)))
    assert_hits(estimate(problem.replace(level=1), tol=1e-3), 1 - math.exp(-2))


def test_a_boundary_is_compared_as_in_python():
    problem = SDE(0.0, 0.0, 0.0, 1, 1, jumps=Jumps(3.0), absorb=lambda t, x: 8 - 2**x)
    assert_hits(estimate(problem, tol=3e-3), stats.poisson.cdf(2, 3))
