"""The generated gauntlet: that its solver is given the problem that umlmc is, and how it judges."""

import math
import os
import time
from types import SimpleNamespace

import numpy as np
import pytest
from generated import report, source, trial, workers
from generated.kinds import KINDS, generate
from generated.pde.backward import solve
from generated.trial import Trial
from scipy import stats

import umlmc

SEEDS = range(24)


def stated(problem):
    """The arguments that its source gives to `SDE`."""
    defined = source.run(problem.source)
    defined["umlmc"] = SimpleNamespace(
        SDE=lambda drift, diffusion, **rest: {"drift": drift, "diffusion": diffusion, **rest},
        Jumps=dict,
    )
    return defined["make"]()


@pytest.fixture(scope="module")
def problems():
    return {kind: [generate(kind, seed) for seed in SEEDS] for kind in KINDS}


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_gives_one_problem_and_another_seed_another(problems, kind):
    assert generate(kind, 3).source == problems[kind][3].source
    assert len({each.source for each in problems[kind]}) == len(SEEDS)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "mixed"])  # see test_mixed.py
def test_the_solver_s_coefficients_are_the_user_s(problems, kind):
    for problem in problems[kind]:
        given, equation = stated(problem), problem.equation
        x, end = np.linspace(*equation.core, 7), min(equation.horizon, 1e3)
        knots = np.unique([0, end, *equation.times])
        theirs, ours = ([SimpleNamespace(k=0.8)], [0.8]) if equation.parameter else ([], [])
        for t in ((knots[:-1] + knots[1:]) / 2).tolist():
            for name in ("drift", "diffusion"):
                one_by_one = [float(given[name](t, each, *theirs)) for each in x.tolist()]
                at_once = getattr(equation, name)(t, x, *ours) + np.zeros(len(x))
                np.testing.assert_allclose(at_once, one_by_one, rtol=1e-9)


def test_the_solver_s_walls_are_the_user_s(problems):
    for problem in problems["walls"] + problems["jumps"]:
        given, equation = stated(problem), problem.equation
        assert len(equation.leaps) == len(given.get("jumps", ()))
        assert equation.horizon == given["horizon"]
        for side, wall in enumerate((equation.lower, equation.upper)):
            if callable(given.get("absorb")):
                t = equation.horizon / 3
                assert given["absorb"](t, equation.x0) > 0
                assert wall is None or given["absorb"](t, wall.place(t)) == 0
            elif wall is None or ("geometric" in problem.features and wall.place == 0):
                assert all(given.get(k, [None] * 2)[side] is None for k in ("absorb", "reflect"))
            else:
                assert given["absorb" if wall.absorbs else "reflect"][side] == wall.place


def test_the_solver_s_dates_pay_what_the_user_s_note_does(problems):
    notes = [each for each in problems["written"] if each.equation.dates]
    assert notes
    for problem in notes:
        given, equation = stated(problem), problem.equation
        assert [date.time for date in equation.dates] + [equation.horizon] == given["dates"]
        for path in np.random.default_rng(1).uniform(*equation.core, (50, len(given["dates"]))):
            worth = equation.payoff(path[-1])
            for date, x in zip(equation.dates[::-1], path[-2::-1], strict=True):
                worth = date.pay(x) + date.alive(x) * worth
            assert worth == pytest.approx(given["payoff"](path))


@pytest.mark.parametrize("kind", KINDS)
def test_a_reference_is_far_sharper_than_the_tolerance(problems, kind):
    for problem in problems[kind][5:8]:
        found = solve(problem.equation)
        for gradient in (False,) if kind == "mixed" else (False, True):
            _, doubt, tol = trial.question(problem, found, gradient)
            assert doubt < tol / 20


def test_a_trial_passes_the_right_answer_and_catches_a_wrong_one(problems, tmp_path):
    problem = next(each for each in problems["plain"] if len(each.features) == 3)
    found = trial.reference(problem, tmp_path)
    assert trial.reference(problem._replace(equation=None), tmp_path) == found  # as it was kept
    right = trial.attempt(problem, 0, found, gradient=False)
    assert (right.outcome, right.missed) == ("answered", False)
    moved = found._replace(value=found.value + 20 * problem.tolerance * found.deviation)
    wrong = trial.attempt(problem, 0, moved, gradient=False)
    assert (wrong.missed, wrong.covered) == (True, False)
    assert "| Silent misses | 1 |" in report.summary([right, wrong])
    assert "**silent miss**" in report.details([right, wrong])


def test_a_miss_is_as_far_out_in_student_s_law_as_in_the_normal():
    result = umlmc.estimate(umlmc.models.gbm(), tol=1e-2, rng=1, workers=1)
    most, least = (
        sum(r.batches - 1 for r in result.rounds),
        min(r.batches - 1 for r in result.rounds),
    )
    for freedom, factor, missed in ((most, 0.99, False), (least, 1.01, True)):
        off = factor * stats.t(freedom).isf(stats.norm.sf(trial.MISS)) * result.standard_error
        assert trial.verdict(result, result.mean + off, 0.0)["missed"] == missed
    assert trial.verdict(result, math.nan, 0.0)["missed"]
    assert trial.verdict(result, result.mean, result.standard_error)["covered"] is None


def _hang_or_die(task, tick):
    if task == "hang":
        time.sleep(1000)
    if task == "die":
        os._exit(1)
    return task.upper()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("task", "limit", "end"), [("hang", 0.1, "late"), ("die", 100, "died")])
def test_a_task_that_hangs_or_dies_is_reported(task, limit, end):
    assert list(workers.results(_hang_or_die, [task], 1, limit)) == [(task, end, None)]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_other_tasks_go_on_after_a_death():
    ends = workers.results(_hang_or_die, ["a", "die", "b", "c"], 2, 100)
    assert {task: made for task, _, made in ends} == {"a": "A", "die": None, "b": "B", "c": "C"}


def test_failures_count_against_the_share_answered():
    trials = [Trial(0, (), "answered", covered=True), Trial(1, (), "too slow", seconds=20)]
    assert "| Answered with no warning | 50.0% (1 of 2) |" in report.summary(trials)
    assert "| 1 |  | over 20 |" in report.details(trials)


def test_a_section_replaces_only_its_own():
    page = report.with_section(report.with_section("", "Plain", "old"), "Walls", "other")
    page = report.with_section(page, "Plain", "new")
    assert page.endswith("## Plain\n\nnew\n\n## Walls\n\nother\n")
