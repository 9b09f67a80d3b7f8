"""A recognised form stays right, or steps aside, beside everything else that an SDE can have."""

import math
import runpy
import warnings

import numpy as np
import pytest
from helpers import ROOT, Z, assert_hits
from scipy import linalg, stats

import umlmc
from umlmc import SDE, Jumps, models
from umlmc.problems.interface import Quotient

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def estimate(problem, **accuracy):
    return umlmc.estimate(problem, rng=1, workers=1, **accuracy)


def assert_agree(one, other):
    error = np.hypot(one.standard_error, other.standard_error)
    assert np.all(np.abs(one.mean - other.mean) < Z * error)


def heston(sigma, **rest):
    """The variance is in units of 4, so that the price's noise is 2√x₁."""
    return SDE(
        lambda t, x, p: (0.05 * x[0], 5 * (0.01 - x[1])),
        lambda t, x, p: math.sqrt(max(x[1], 0)) * np.array([2 * x[0], p.sigma / 2]),
        [1, 0.01],
        correlation=-0.5,
        parameters={"sigma": sigma, "shares": 1.0},
        **rest,
    )


def test_a_jump_may_take_a_geometric_row_below_zero():
    problem = SDE(lambda t, x: 0.1 * x, lambda t, x: 0.2 * abs(x), 1.0, jumps=Jumps(1.0, -2.0))
    assert not problem.scheme.remarks  # |x| is x only while it is positive
    assert_hits(estimate(problem, tol=5e-3), math.exp(0.1) - 20 * math.expm1(0.1))


def test_random_inputs_keep_a_linear_row_exact():
    problem = SDE(
        lambda t, x, p: -p.k * x,
        lambda t, x, p: 0.5,
        stats.norm(1, 2),
        parameters={"k": stats.uniform(1, 2)},
    )
    assert problem.known.max_level == 0
    assert_hits(estimate(problem, tol=1e-3), (math.exp(-1) - math.exp(-3)) / 2)


def test_a_wall_gets_a_general_step():
    problem = SDE(lambda t, x: 0.1 * x, lambda t, x: 0.25 * x, 100, absorb=(50, 150))
    assert problem.known.max_level is None and not problem.scheme.remarks


def test_the_tangents_of_a_stiff_row_are_exact_too():
    problem = SDE(
        lambda t, x, p: -p.k * x,
        lambda t, x, p: p.s,
        1.0,
        payoff=lambda x, p: x * x,
        parameters={"k": 1e4, "s": -10.0},
    ).gradient("k", "s")
    assert problem.known.max_level == 0
    assert_hits(estimate(problem, rtol=1e-2), np.array([-5e-7, -1e-3]))


def test_a_digital_in_closed_form_has_a_derivative():
    typed = heston(0.25, payoff="digital-call", strike=1, rate=0.05).gradient("sigma", "strike")
    model = models.heston(payoff="digital-call").gradient("sigma", "strike")
    assert_agree(estimate(typed, tol=5e-3), estimate(model, tol=5e-3))


def test_where_the_variance_reaches_zero_a_parameter_gives_an_unbiased_delta():
    problem = heston(1.0, payoff=lambda x, p: math.exp(-0.05) * max(p.shares * x[0] - 1, 0))
    assert isinstance(problem.gradient("x0"), Quotient)
    model = models.heston(sigma=1.0).gradient("x0")
    assert_agree(estimate(problem.gradient("shares"), tol=3e-3), estimate(model, tol=3e-3))


@pytest.mark.filterwarnings("ignore:A few rare draws")  # a tilt moves a CIR row only roughly
def test_a_rare_early_discontinuity_gets_importance_sampling():
    warnings.filterwarnings("ignore", "A few rare draws")  # about one seed in eight says so
    result = estimate(heston(0.4, dates=[1, 2], payoff=lambda x, p: x[0, 0] < 0.3), rtol=0.05)
    last = models.heston(sigma=0.4, payoff=lambda s: s < 0.3)
    assert "weighed" in result.method and "importance sampling" in result.method
    assert_agree(result, estimate(last, rtol=0.05))


def test_a_typed_out_price_is_watched_all_the_time():
    terms = {"payoff": "up-and-out-call", "strike": 1, "barrier": 1.3, "rate": 0.05}
    typed, model = heston(0.7, **terms), models.heston(sigma=0.7, **terms)
    assert_agree(estimate(typed, tol=5e-4), estimate(model, tol=5e-4))


def test_a_system_has_a_barrier_on_dates():
    terms = {"dates": [0.5, 1], "payoff": "down-and-out-call", "strike": -1, "barrier": -0.3}
    system = SDE(lambda t, x: (math.tanh(x[0]), x[0]), lambda t, x: (1, 1), [0, 0], **terms)
    scalar = SDE(lambda t, x: math.tanh(x), lambda t, x: 1, 0, **terms)
    assert_agree(estimate(system, tol=3e-3), estimate(scalar, tol=3e-3))


def note_by_differences(example, cells=1400, steps=100):
    """Its price and its life, by implicit steps in log S. Every threshold is a share of a cell."""
    y, h = np.linspace(-4, 2, cells + 1, retstep=True)
    dates, rate, coupon = example["DATES"], example["RATE"], example["COUPON"]

    def above(price):
        return np.clip((y - math.log(price / 100)) / h + 0.5, 0, 1)

    def back(values, end):
        for t in end - (np.arange(steps) + 0.5) * 0.5 / steps:
            square = example["surface"].ev(t, y) ** 2 * (0.5 / steps)
            spread, push = square / (2 * h * h), (rate * 0.5 / steps - square / 2) / (2 * h)
            spread[[0, -1]] = push[[0, -1]] = 0
            bands = [np.roll(-spread - push, 1), 1 + 2 * spread, np.roll(push - spread, -1)]
            values = linalg.solve_banded((1, 1), bands, values.T).T
        return values

    # The price with nothing due, the worth of each unit that is due, and the life.
    repaid = above(60) + (1 - above(60)) * np.exp(y)
    values = np.array([math.exp(-rate * 3) * repaid, 0 * y, 3 + 0 * y])
    for date in dates[::-1]:
        (price, unit, life), discount = values, math.exp(-rate * date)
        unit = above(80) * discount + (1 - above(80)) * unit
        price = above(100) * discount + (1 - above(100)) * price + coupon * unit
        values = back(np.array([price, unit, above(100) * date + (1 - above(100)) * life]), date)
    return np.array([np.interp(0, y, values[k]) for k in (0, 2)])


def test_the_example_of_an_autocallable():
    example = runpy.run_path(ROOT / "examples/autocallable.py")
    coarse, fine = (note_by_differences(example, steps=steps) for steps in (40, 80))
    assert_hits(example["result"], 2 * fine - coarse)
