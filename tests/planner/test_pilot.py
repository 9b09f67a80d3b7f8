"""The pilot: finite hierarchies, costly samplers, rare events and relative tolerances."""

import math
import time

import numpy as np
import pytest
from helpers import Z, assert_hits, distance
from known import CASES, darcy, euler
from scipy import stats

import umlmc
from umlmc import SDE, Approximations, Differences, models
from umlmc.planner.pilot import Pilot
from umlmc.sampling import runner
from umlmc.sampling.survey import Survey


def three_meshes(levels, size, rng):
    return rng.standard_normal((size, 1)) + np.array([1.0, 3.0, 2.0])[levels] * rng.exponential(
        size=(size, 1)
    )


@pytest.mark.parametrize("estimator", ["auto", "independent-sum", "coupled-sum"])
@pytest.mark.parametrize(("last", "value"), [(0, 1), (1, 3), (2, 2)])
def test_a_finite_hierarchy_is_unbiased_for_its_last_level(last, value, estimator):
    problem = Approximations(three_meshes, lambda n: [1, 8, 64][n], max_level=last)
    if (last, estimator) == (0, "coupled-sum"):
        with pytest.raises(ValueError, match="would have no effect"):
            umlmc.estimate(problem, tol=0.02, estimator=estimator)
        return
    result = umlmc.estimate(problem, tol=0.02, estimator=estimator, rng=1)
    assert_hits(result, value)
    assert f"unbiased for level {last}" in repr(result) and not result.warnings
    assert umlmc.diagnose(problem, rng=1).levels[-1] == last
    assert umlmc.biased_mlmc(problem, tol=0.05, rng=1).bias == 0


def test_a_last_level_makes_slow_decay_harmless():
    result = umlmc.estimate(Approximations(euler, lambda n: 2**n, max_level=12), tol=0.01, rng=2)
    assert_hits(result, 1)
    assert not result.warnings


def test_a_sampler_whose_levels_end_is_told_of_max_level():
    with pytest.raises(IndexError, match="give max_level"):
        umlmc.estimate(Approximations(three_meshes, lambda n: 2**n), tol=0.1)


def test_a_loose_tolerance_on_a_costly_sampler_is_cheap():
    problem = Approximations(darcy, lambda n: 4**n)
    ours, biased = (
        np.median([solve(problem, tol=0.1, rng=seed).cost for seed in range(15)])
        for solve in (umlmc.estimate, umlmc.biased_mlmc)
    )
    assert ours < 3 * biased


def test_a_slow_pilot_says_what_it_is_doing(monkeypatch, capsys):
    monkeypatch.setattr(runner, "_PATIENCE", 0.01)
    problem = Approximations(lambda *given: (time.sleep(0.005), darcy(*given))[1], lambda n: 4**n)
    for progress in (None, False):
        umlmc.estimate(problem, tol=0.1, workers=1, progress=progress, rng=3)
        assert ("the pilot is measuring level" in capsys.readouterr().err) == (progress is None)


def test_levels_that_have_not_shown_their_rare_draws_are_not_believed():
    """Most draws fall at the rate 4. The rare ones make up the variance, which falls at 0.6."""

    def sample(level, size, rng):
        rare = rng.random(size) < 0.2 * 2.0 ** (-0.6 * level)
        return rng.standard_normal(size) * (4.0**-level + rare)

    for seed in range(10):
        with pytest.raises(umlmc.SlowDecayError):
            umlmc.plan(Differences(sample, lambda n: 2**n), tol=0.01, rng=seed)


@pytest.mark.parametrize("sobol", [False, True])
def test_any_tilt_keeps_every_levels_mean(sobol):
    plain, rng = models.gbm(payoff="asian-call"), np.random.default_rng(4)
    shifts = rng.normal(size=(3, plain.dimension((-1, 2)))) / 2
    tilted = plain.tilted(plain.tilt(2, shifts, np.array([0.2, 0.5, 0.3]), np.array([0.01])))
    for pair in ((-1, 0), (0, 1), (5, 6)):
        uniforms = rng.random((tilted.dimension(pair), 100_000)) if sobol else None
        ours, theirs = tilted.sample(pair, 100_000, rng, uniforms), plain.sample(pair, 100_000, rng)
        assert distance((ours - theirs).ravel(), 0) < Z
        assert not 0.9 < ours.var() / theirs.var() < 1.1


@pytest.mark.parametrize(
    ("x0", "payoff", "value"),
    [
        (0.0, lambda x: abs(x) > 5, 2 * stats.norm.sf(5)),
        (0.0, lambda x: x < -4.5 or x > 5, stats.norm.sf(4.5) + stats.norm.sf(5)),
        (0.0, lambda x: x < 5, stats.norm.cdf(5)),
        ([0, 0], lambda x: x @ x > 30, math.exp(-15)),
        ([0] * 12, lambda x: abs(x.sum()) > 5 * 12**0.5, 2 * stats.norm.sf(5)),
    ],
)
def test_every_region_of_a_rare_event_is_found(x0, payoff, value):
    problem = SDE(lambda t, x: 0 * x, lambda t, x: 0 * x + 1, x0, 1, payoff)
    result = umlmc.estimate(problem, tol=min(value, 1 - value) / 100, rng=5)
    assert_hits(result, value)
    assert "importance sampling" in repr(result) and not result.warnings


@pytest.mark.parametrize(
    ("payoff", "value"),
    [
        (lambda x: x + 400 * (x > 4.3), 400 * stats.norm.sf(4.3)),
        (lambda x: 1e6 + (x > 0) - 1e7 * (x < -5.5), 1e6 + 0.5 - 1e7 * stats.norm.sf(5.5)),
        (lambda x: x + 1e3 * (x > 3.3), 1e3 * stats.norm.sf(3.3)),  # the pilot may draw it
        (
            lambda x: max(x - 1.8, 0) + 1e4 * (x < -4.6),
            stats.norm.pdf(1.8) - 1.8 * stats.norm.sf(1.8) + 1e4 * stats.norm.sf(4.6),
        ),
    ],
)
def test_a_huge_payoff_behind_the_usual_ones_is_found(payoff, value):
    problem = SDE(lambda t, x: 0.0, lambda t, x: 1.0, 0.0, 1, payoff)
    for seed in range(4):
        result = umlmc.estimate(problem, tol=1e-3, rng=seed)
        # There are about 20 batches, so the error has Student's law and not the normal one.
        low, high = result.confidence_interval(1 - 2 * stats.norm.sf(Z))
        assert low < value < high < low + 0.02
        assert "importance sampling" in repr(result)


def pulled(payoff):
    """All but Ornstein and Uhlenbeck's process, which would be drawn exactly, with no levels."""
    return SDE(lambda t, x: 1e-12 * math.sin(x) - x, lambda t, x: 1, 0, 1, payoff)


PULLED = stats.norm(0, math.sqrt((1 - math.exp(-2)) / 2))


def test_several_rare_outputs_each_meet_a_relative_tolerance():
    problem, values = pulled(lambda x: (x > 3, x < -3.5, x > 0)), PULLED.sf([3, 3.5, 0])
    result = umlmc.estimate(problem, rtol=0.05, rng=5)
    assert_hits(result, values)
    assert np.all(result.standard_error < 0.075 * values) and not result.warnings
    # A pilot that shared its draws by the largest output's variance took up to 3e8 steps.
    assert all(umlmc.plan(problem, rtol=0.05, rng=seed).pilot_cost < 5e7 for seed in range(3))


@pytest.mark.parametrize(
    "window",
    [
        (4.5, 1e-3, 1, 0),
        (-4.2, 2e-3, 1e7, 1),
        (0.7, 3e-5, 1e4, 1),
        (0.7, 3e-5, 1, 0),
        (0.0, 1e-4, -1e4, 1),
        (-1e-4, 2e-4, 1, 0),
    ],
)
def test_a_narrow_window_is_found_from_the_program(window):
    left, width, height, slope = window
    problem = SDE(0, 1, 0, 1, lambda x: slope * x + height * (left < x < left + width))
    value = height * (stats.norm.sf(left) - stats.norm.sf(left + width))
    for seed in range(3):
        result = umlmc.estimate(problem, tol=abs(value) / 20, rng=seed)
        assert_hits(result, value)
        assert result.standard_error < abs(value) / 10


def test_a_plan_allows_for_a_window_that_the_tilted_pilot_has_not_met():
    problem = pulled(lambda x: x + 1e5 * (-2.51 < x < -2.5))
    value = 1e5 * (PULLED.cdf(-2.5) - PULLED.cdf(-2.51))
    for seed in range(3):
        made = umlmc.plan(problem, tol=0.1, rng=seed)
        # A tilted path meets it once in 330 draws, and Y then has a variance of 60.
        assert made.batches * made.design.mean_counts(1)[0] > 60 / 0.1**2 / 2
        assert not made.warnings
    assert_hits(umlmc.estimate(problem, plan=made, rng=0), value)


def test_a_plan_keeps_its_tilt_and_an_ordinary_problem_gets_none():
    plan = umlmc.plan(models.gbm(strike=2), rtol=0.01, rng=6)
    result = umlmc.estimate(models.gbm(strike=2), plan=plan, rng=6)
    assert_hits(result, 4.798835e-5)
    assert "importance" in result.method and "importance" not in repr(
        umlmc.plan(models.gbm(), tol=1e-4, rng=6)
    )


def test_rtol_applies_to_each_output_and_tol_wins_where_it_is_looser():
    def sample(level, size, rng):
        return 2.0**-level * rng.normal([0.5, -500, 0], [1, 1000, 1], (size, 3))

    result = umlmc.estimate(Differences(sample, lambda n: 2**n), rtol=0.01, tol=0.02, rng=7)
    assert_hits(result, np.array([1, -1000, 0]))
    assert np.all(result.standard_error < 1.5 * np.array([0.02, 10, 0.02]))
    assert result.standard_error[1] > 3


def test_rtol_can_resume():
    case = CASES["OU"]
    first = umlmc.estimate(case.build(), rtol=0.01, rng=8)
    second = umlmc.estimate(case.build(), rtol=0.002, resume=first, rng=8)
    assert_hits(second, case.value)
    assert (
        second.standard_error < 0.003 * case.value and second.rounds[0].mean == first.rounds[0].mean
    )


def test_rtol_of_a_mean_of_zero_is_refused():
    with pytest.raises(ValueError, match=r"cannot be told from zero.*give tol"):
        umlmc.estimate(
            Differences(lambda n, s, r: r.normal(size=s) / 2**n, lambda n: 2**n), rtol=0.1, rng=9
        )


def test_a_pilot_of_a_few_draws_does_not_overrule_a_known_rate():
    problem = umlmc.models.heston()
    plans = [umlmc.plan(problem, budget=1e4, rng=seed, workers=1) for seed in range(200)]
    assert sum(bool(made.warnings) for made in plans) <= 2


@pytest.mark.parametrize("seed", [54, 107, 192])
def test_rounding_is_no_slow_decay_when_the_finest_level_misses_a_rare_payment(seed):
    """With these seeds, no path of the pilot's finest first level is paid."""
    case, rng = CASES["tight barrier"], np.random.default_rng([seed, *b"tight barrier"])
    assert_hits(umlmc.estimate(case.build(), tol=case.tol, rng=rng, workers=1), case.value)


def test_the_verdict_on_an_oscillator_does_not_depend_on_the_seed():
    def drift(t, x):
        return [x[1], 2 * (1 - x[0] ** 2) * x[1] - x[0]]

    problem = SDE(drift, [0, 0.5], [2, 0], 20, lambda x: x[0] ** 2)
    plans = [umlmc.plan(problem, tol=0.01, rng=seed, workers=1) for seed in range(55, 105)]
    assert not any(plan.warnings for plan in plans)
    assert max(plan.pilot_cost for plan in plans) < np.median([plan.cost for plan in plans])


@pytest.mark.parametrize("chance", [0, 0.001])
def test_deep_levels_that_miss_paths_that_part_are_not_taken_to_be_tame(chance):
    """If paths part at every level, differences are noisy, and it is best to draw none."""

    def sample(levels, size, rng):
        shape = size, len(levels)
        parted = 16 * (rng.random(shape) < chance)
        return (
            rng.normal(size=(size, 1)) + rng.normal(size=shape) / 4.0 ** np.add(levels, 1) + parted
        )

    with runner.Runner(Approximations(sample, lambda n: 2**n, max_level=5), 1) as running:
        pilot = Pilot(Survey(running), None, math.inf)
        pilot.measure({(0, 1): 50_000})
        pilot.deepen(5)
    assert sum(pilot.survey.variance(pair) < 0.01 for pair in pilot.differences()) >= 2
    assert pilot.best_start()[1] == 5 if chance else pilot.best_start()[1] < 3
