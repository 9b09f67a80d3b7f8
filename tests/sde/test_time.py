"""Meshes: dates, jumps in time, and variation that coarse levels hide."""

import math

import numpy as np
import pytest
from helpers import Z, assert_hits, distance
from scipy import special

import umlmc
from umlmc import SDE, models


def with_volatility(sigma, horizon=1.0):
    return SDE(lambda t, x: 0.0, sigma, 0.0, horizon, lambda x: x * x)


@pytest.mark.parametrize(
    ("signal", "horizon", "wanted"),
    [
        (lambda t, x: 1.0 * (t > 0.5), 1, [np.nextafter(0.5, 1)]),
        (lambda t, x: np.sin(4 * t) + 1e-4 * (t >= 1 / 3), 1, [1 / 3]),
        (lambda t, x: np.floor(365 * t) % 2, 10, np.arange(1, 3650) / 365),
        (lambda t, x: np.exp(t) + np.sin(2000 * t), 1, []),
    ],
)
def test_jumps_are_found_to_the_last_bit(signal, horizon, wanted):
    np.testing.assert_allclose(
        with_volatility(signal, horizon).course.timing.mesh.knots[1:-1], wanted, rtol=1e-15
    )


@pytest.mark.parametrize(
    ("sigma", "least", "most"),
    [
        (lambda t, x: 1 + t * t + math.sqrt(t) + abs(t - 0.3), 0, 0),
        (lambda t, x: 1 + math.cos(2 * math.pi * 256 * t), 10, 11),
        (lambda t, x: 1 + t + 1e-3 * math.cos(2 * math.pi * 4096 * t), 14, 15),
        (lambda t, x: x * math.sin(2 * math.pi * 64 * t), 8, 9),  # which is zero at x0
    ],
)
def test_the_first_level_resolves_the_variation_in_time(sigma, least, most):
    problem = with_volatility(sigma)
    assert least <= problem.known.min_level <= most and not problem.known.cautions


def test_variation_that_no_mesh_can_follow_is_flagged():
    assert "too fast" in with_volatility(lambda t, x: math.sin(1e7 * t)).known.cautions[0]


def test_a_plan_for_a_slower_problem_is_flagged():
    plan = umlmc.plan(SDE(lambda t, x: -x, lambda t, x: 1.0, 0.0), tol=0.1, rng=1)
    with pytest.warns(UserWarning, match="plan of its own"):
        umlmc.estimate(with_volatility(lambda t, x: math.cos(1608.5 * t)), plan=plan, rng=1)


@pytest.mark.parametrize("points", ["random", "sobol"])
@pytest.mark.parametrize("count", [5, 77])
def test_the_states_on_uneven_dates_have_their_covariance(points, count):
    """With more dates than cells, the Sobol bridge groups them."""
    dates = np.append(0, np.random.default_rng(1).exponential(size=count).cumsum() / count)
    problem = SDE(
        lambda t, x: -x, lambda t, x: 1.0, 0.0, dates=dates, payoff=lambda x: x[1:] * x[count // 2]
    )
    first, last = (f(dates[1:], dates[count // 2]) for f in (np.minimum, np.maximum))
    result = umlmc.estimate(problem, tol=3e-3, points=points, rng=2)
    assert_hits(result, (np.exp(first - last) - np.exp(-first - last)) / 2)


def test_the_mean_along_a_trajectory_plots_and_saves(tmp_path):
    dates = np.linspace(0, 10, 21)
    result = umlmc.estimate(
        SDE(lambda t, x: 0.01, lambda t, x: 0.1, 0.5, dates=dates), tol=1e-3, rng=3
    )
    assert_hits(result, 0.5 + 0.01 * dates)
    assert not result.warnings and "t = 0.5 " in repr(result)
    result.save(tmp_path / "r.json")
    (line,) = umlmc.Result.load(tmp_path / "r.json").plot().axes[0].lines
    assert np.array_equal(line.get_xydata().T, [dates, result.mean])


def test_4096_dates_of_a_system():
    dates = np.arange(1, 4097) / 4096
    problem = SDE(
        lambda t, x: (0, 1),
        lambda t, x: (1, 0),
        [0, 0],
        dates=dates,
        payoff=lambda x: (x[:, 0] ** 2 + x[:, 1]).mean(),
    )
    assert_hits(umlmc.estimate(problem, tol=0.02, rng=4), 2 * dates.mean())


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ([0.5, 0.2], "0.2 comes after 0.5"),
        ([0.5, 0.5], "0.5 is repeated"),
        ([-0.1, 1], "negative"),
        ([0.5, 2], "horizon"),
        ([], "1 to 4,096"),
        (np.arange(1, 4098) / 5000, "1 to 4,096"),
        ([0.5, math.nan], "finite"),
        (["2026-01-01"], "numbers"),
    ],
)
def test_bad_dates_are_named(dates, message):
    for make in (models.heston, lambda **given: SDE(lambda t, x: x, lambda t, x: x, 1, **given)):
        with pytest.raises(ValueError, match=f"dates.*{message}"):
            make(dates=dates, horizon=1)


def test_branching_keeps_each_levels_mean_and_cuts_its_variance():
    problem, rng = (
        SDE(lambda t, x: math.sin(x), lambda t, x: 0.5 * x, 0.4, 1, lambda x: x > 1),
        np.random.default_rng(5),
    )
    branched = problem.sample((4, 5), 10**6, rng).ravel()
    plain = problem.sample((-1, 4, 5), 10**6, rng)[1].ravel()
    assert distance(branched - plain, 0) < Z < distance(branched, 0)
    assert branched.var() < plain.var() / 5


def test_a_jump_that_cuts_a_sliver_off_a_sobol_cell_is_still_seen():
    value = 0.5 + 2.0**-22
    problem = SDE(lambda t, x: 0, lambda t, x: 1, 0, 1, lambda x: x < special.ndtri(value))
    result = umlmc.estimate(problem, tol=1e-4, points="sobol", rng=6)
    assert_hits(result, value)
    assert not result.warnings
