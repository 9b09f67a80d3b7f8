"""The second-order steps: their order, their limit, and when the pilot takes them."""

import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from helpers import Z, assert_hits, distance

import umlmc
from umlmc import SDE, models
from umlmc.numerics.rates import decay_rate

OU = math.exp(-2) + (1 - math.exp(-2)) / 8
BENES = 2.0


def benes():
    """It is a Brownian motion with a drift of +1 or −1, at random."""
    return SDE(lambda t, x: math.tanh(x), lambda t, x: 1.0, 0.0, payoff=lambda x: x * x)


SMOOTH = {
    "additive": (benes, BENES),
    "sinh": (
        lambda: SDE(lambda t, x: x / 8, lambda t, x: math.sqrt(1 + x * x) / 2, 1.0),
        math.exp(1 / 8),
    ),
    "in time": (
        lambda: SDE(lambda t, x: t * t * x / 2, lambda t, x: t * math.sqrt(1 + x * x), 1.0),
        math.exp(1 / 6),
    ),
    "two motions": (  # the sum of the rows is Beneš's process
        lambda: SDE(
            lambda t, x: (math.tanh(x[0] + x[1]) - x[0], x[0]),
            lambda t, x: (1.0, 1.0),
            [1, -1],
            payoff=lambda x: x.sum() ** 2,
            correlation=-0.5,
        ),
        BENES,
    ),
    "one motion, two rows": (
        lambda: SDE(
            lambda t, x: -x / 2,
            lambda t, x: np.array([[-x[1]], [x[0]]]),
            [1, 0],
            payoff=lambda x: x[0],
        ),
        math.exp(-0.5),
    ),
    "Stratonovich": (
        lambda: SDE(lambda t, x: 0, lambda t, x: math.hypot(1, x) / 2, 1, calculus="stratonovich"),
        math.exp(1 / 8),
    ),
    "modified gBM": (models.modified_gbm, math.exp(1 / 3)),
}


def differences(problem, levels, size=20_000):
    rng = np.random.default_rng(1)
    return np.array([problem.sample((n - 1, n), size, rng).ravel() for n in levels])


@pytest.mark.parametrize("name", SMOOTH)
def test_the_levels_fall_at_rate_3_or_more_where_milsteins_fall_at_2(name):
    problem = SMOOTH[name][0]()
    first, second = (
        decay_rate((differences(each, range(4, 8)) ** 2).mean(axis=1))
        for each in (problem, problem.sharpened())
    )
    assert first < 2.4 and second > 2.7


@pytest.mark.parametrize("name", SMOOTH)
def test_the_limit_is_the_same(name):
    build, value = SMOOTH[name]
    result = umlmc.estimate(build(), rtol=2e-5, rng=2)
    assert "second-order" in result.method and not result.warnings
    assert_hits(result, value)


def test_the_weak_error_is_of_second_order():
    ou = SDE(lambda t, x: -x, lambda t, x: 0.5, 1.0, payoff=lambda x: x * x).altered(
        uses_form=False
    )
    exact = [  # E X² after n of Heun's steps, for the linear recursion that they are
        (keep := 1 - h + h * h / 2) ** (2 / h)
        + 0.25 * h * (1 - h / 2) ** 2 * (1 - keep ** (2 / h)) / (1 - keep**2)
        for h in 0.5 ** np.arange(4)
    ]
    assert decay_rate(np.array(exact) - OU, 3) > 2
    assert distance(differences(ou.sharpened(), range(1, 4)).T, np.diff(exact)) < Z
    assert distance(differences(ou, range(1, 4)).T, np.diff(exact)) > Z


def test_a_users_own_levels_keep_milstein():
    assert "second" not in umlmc.estimate(benes(), tol=1e-3, first_level=3, rng=3).method


def test_noise_that_does_not_commute_has_no_second_order():
    assert SDE(lambda t, x: 0 * x, lambda t, x: (1, x[0]), [0, 0]).sharpened() is None


def test_it_does_not_leave_the_domain_of_a_root_that_milstein_stays_in():
    cir = SDE(lambda t, x: 0.3 + x * x / (1 + x * x), lambda t, x: math.sqrt(x), 0.05)
    assert np.isfinite(differences(cir.sharpened(), range(3, 7))).all()


def test_it_does_not_blow_up_under_a_superlinear_drift():
    quintic = SDE(lambda t, x: -(x**5), lambda t, x: x, 3.0, 8)
    assert np.abs(differences(quintic.sharpened(), range(5, 9), 4000)).max() < 1e6


def test_a_plan_and_a_worker_keep_the_step_and_the_axes():
    problem = benes()
    plan = umlmc.plan(problem, tol=2e-5, rng=4)
    assert plan.adaptation.sharpened and plan.adaptation.axes is not None
    here = umlmc.estimate(problem.replace(x0=-0.1), plan=plan, rng=5)
    with ProcessPoolExecutor(1) as pool:
        there = umlmc.estimate(problem.replace(x0=-0.1), plan=plan, rng=5, executor=pool)
    assert here.mean == there.mean and here.standard_error < 6e-5
    assert_hits(here, BENES + 0.01 + 0.2 * math.tanh(0.1))
