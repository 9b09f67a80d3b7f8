"""A random x0, and random parameters."""

import math
import pickle
import runpy

import numpy as np
import pytest
from helpers import ROOT, Z, assert_hits
from scipy import stats

import umlmc
from umlmc import SDE, Jumps
from umlmc.problems.interface import Quotient

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MOSTLY_ZERO = stats.rv_discrete(values=([-2, 0, 2], [0.125, 0.75, 0.125]))  # its variance is 1


def hits(problem, value, rtol=0.005):
    result = umlmc.estimate(problem, rtol=rtol, rng=1, workers=1)
    assert_hits(result, value)
    return result


def decay(x0=1.0, payoff=None, **parameters):
    return SDE(
        lambda t, x, p: -p.k * x, lambda t, x, p: 0.5, x0, 1.0, payoff, parameters=parameters
    )


def square(x, p):
    return x * x


def test_a_random_parameter_is_drawn_once_for_each_path():
    problem = decay(k=stats.uniform(1, 2))
    result = hits(problem, 0.15904619, rtol=1e-3)
    assert abs(result.mean - math.exp(-2)) > Z * result.standard_error
    hits(problem.replace(k=2.0), math.exp(-2))
    hits(decay(k=2.0).replace(k=stats.uniform(1, 2)), 0.15904619)


def test_a_random_start_takes_the_first_coordinate():
    problem = decay(stats.norm(1, 3), k=1.0)
    uniforms = np.full((problem.dimension((-1, 0)), 2), 0.5)
    uniforms[0, 1] = stats.norm.cdf(1)
    ((ends,),) = problem.sample((-1, 0), 2, np.random.default_rng(0), uniforms)
    assert ends == pytest.approx([1 / math.e, 4 / math.e])
    hits(problem.replace(payoff=square), 10 / math.e**2 - math.expm1(-2) / 8)


def test_some_components_of_a_nonlinear_system_start_at_random():
    # Component 1 is a sinh of Brownian motion, whose mean grows by exp(t/2).
    problem = SDE(
        lambda t, x: (0.0, x[1] / 2),
        lambda t, x: (0.0, math.sqrt(1 + x[1] ** 2)),
        (2.0, stats.expon()),
        payoff=lambda x: x[0] * x[1],
    )
    hits(problem, 2 * math.exp(0.5))


def test_a_payoff_and_a_rate_of_jumps_see_the_same_draw():
    problem = SDE(
        lambda t, x, p: 0.0,
        lambda t, x, p: 0.1,
        0.0,
        payoff=lambda x, p: p.a * x,
        parameters={"a": stats.gamma(2)},
        jumps=Jumps(lambda t, x, p: p.a),
    )
    hits(problem, 6, rtol=0.01)


def test_a_boundary_may_be_random_and_a_start_beyond_it():
    still, unit = (lambda t, x, p: 0.0), (lambda t, x, p: 1.0)
    problem = SDE(
        still,
        unit,
        stats.uniform(-2, 4),
        math.inf,
        absorb=lambda t, x, p: p.b**2 - x * x,
        on_exit=lambda t, x, p: t,
        parameters={"b": stats.uniform(1, 1)},
    )
    hits(problem, 15 / 4 / 3, rtol=0.01)  # the mean of max(b² − x0², 0) is b³/3


def test_what_the_median_switches_off_is_not_taken_for_absent():
    def pulsed(t, x, p):
        return -x + (1e4 * p.a if 0.4 < t < 0.4001 else 0)

    given = {"x0": 0.0, "payoff": square, "parameters": {"a": MOSTLY_ZERO}}
    hits(SDE(pulsed, lambda t, x, p: 0.0, **given), math.exp(-1.2 + 1e-4))
    waved = SDE(lambda t, x, p: p.a * math.sin(3 * t), lambda t, x, p: 0.1, **given)
    assert waved.known.max_level is None
    hits(waved, ((1 - math.cos(3)) / 3) ** 2 + 0.01)
    digital = decay(0.0, lambda x, p: p.a**2 * (x > 0), k=1.0, a=MOSTLY_ZERO)
    assert isinstance(digital.gradient("k"), Quotient)
    switching = SDE(lambda t, x, p: p.a * (x > 0), lambda t, x, p: 1.0, **given)
    assert isinstance(switching.gradient("x0"), Quotient)


def test_a_parameter_may_set_a_time():
    problem = SDE(
        lambda t, x, p: 1.0 if t > p.start else 0.0,
        lambda t, x, p: 0.1,
        0.0,
        payoff=square,
        parameters={"start": stats.uniform()},
    )
    hits(problem, 1 / 3 + 0.01)


def test_a_narrow_window_that_only_a_far_start_reaches_is_found():
    problem = SDE(lambda t, x: 0.0, lambda t, x: 0.01, stats.norm(), 1.0, lambda x: 4 < x < 4.01)
    hits(problem, np.diff(stats.norm(0, 1.0001**0.5).cdf([4, 4.01]))[0], rtol=0.04)


def test_a_gradient_averages_over_them_and_is_refused_in_one():
    problem = decay(k=stats.uniform(1, 2))
    hits(problem.gradient("x0"), [0.15904619])
    with pytest.raises(ValueError, match="it is random"):
        problem.gradient("k")


@pytest.mark.parametrize(
    ("drift", "payoff", "name"),
    [
        (lambda t, x, p: 1.0 * (p.u > p.a), None, "a"),
        (lambda t, x, p: 1.0 * (p.u > p.levels[1]), None, "levels"),
        (0.0, lambda x, p: x + math.floor(p.u * p.a), "a"),
        (lambda t, x, p: 1.0 * (t > p.u + p.a), None, "a"),
        (lambda t, x, p: 1.0 * (t > p.u), None, "horizon"),
        (lambda t, x, p: 1.0 * (t > p.u) + 1.0 * (t > p.a), None, "a"),
    ],
)
def test_no_tangent_takes_a_draw_across_a_discontinuity(drift, payoff, name):
    parameters = {"u": stats.expon(), "a": 0.1, "levels": [1.0, 2.0]}
    problem = SDE(drift, 0.3, 0.0, 1.0, payoff, parameters=parameters)
    assert isinstance(problem.gradient(name), Quotient)


def test_the_height_of_a_jump_at_a_random_time_has_a_gradient():
    parameters = {"u": stats.expon(), "a": 1.0}
    problem = SDE(lambda t, x, p: p.a * (t > p.u), 0.3, 0.0, parameters=parameters)
    hits(problem.gradient("a"), [math.exp(-1)], rtol=0.03)


def test_a_copy_draws_the_same_and_another_law_has_another_name():
    problem = decay(stats.norm(1, 0.1), k=stats.uniform(1, 2))
    twins = problem, pickle.loads(pickle.dumps(problem.replace(horizon=1.0), protocol=5))
    first, second = (each.sample((-1, 1), 8, np.random.default_rng(0)) for each in twins)
    assert np.array_equal(first, second)
    assert problem.name != problem.replace(k=stats.uniform(0, 4)).name


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (stats.multivariate_normal([0, 0]), "a law for each number"),
        (stats.norm([0, 1]), "law of one number"),
        (stats.norm(0, -1), "does not allow"),
    ],
)
def test_a_bad_law_is_refused(law, cause):
    with pytest.raises(ValueError, match=cause):
        decay(k=law)


def test_the_dosing_example():
    """Against patients who are drawn exactly: the level is geometric between doses."""
    example, rng, size = (
        runpy.run_path(ROOT / "examples/dosing.py"),
        np.random.default_rng(0),
        10**6,
    )
    decays, level = 2 * np.exp(0.3 * rng.standard_normal(size)) / 40, np.zeros(size)
    for _ in range(7):
        level = (level + 5) * np.exp(rng.normal(-24 * (decays + 0.05**2 / 2), 0.05 * 24**0.5))
    paid, trough = np.array([level, level**2, level < 1]), example["trough"]
    errors = np.hypot(trough.standard_error, paid.std(axis=1) / size**0.5)
    assert np.all(np.abs(trough.mean - paid.mean(axis=1)) < Z * errors)
    assert np.all(errors < 0.01 * trough.mean)
