"""`estimate` and `plan`: an unbiased estimate to a tolerance, or within a budget."""

import math
import sys
import time
import warnings
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Unpack

from umlmc.planner.forecast import Forecast
from umlmc.planner.overrides import Choices, Overrides
from umlmc.planner.selection import Planner
from umlmc.problems import Problem
from umlmc.sampling.runner import Runner, Seed
from umlmc.sampling.survey import Survey
from umlmc.solvers.cautions import afterthoughts, cautions
from umlmc.solvers.result import Plan, Result, describe
from umlmc.solvers.resuming import earlier_weight, joined, variance_left
from umlmc.solvers.rounds import Ledger, progress_bar, run_rounds
from umlmc.support import checks
from umlmc.support.text import duration

_AIM = 0.92  # of tol, because the standard error that is reported is itself an estimate
_DAY = 86400


class _Target(NamedTuple):
    """The variance to reach and the cost to spend, of which one is None."""

    variance: float | None
    cost: float | None


def _target(tol: float | None, budget: float | None) -> _Target:
    if (tol is None) == (budget is None):
        both = "" if tol is None else ", not both"
        raise ValueError(f"give tol (a standard error) or budget (an expected cost){both}")
    if tol is None:
        return _Target(None, checks.positive("budget", budget))
    tol = checks.number("tol", checks.positive("tol", tol), 1e-100, 1e100)
    return _Target((_AIM * tol) ** 2, None)


def _planned(
    runner: Runner, target: _Target, overrides: Overrides
) -> tuple[Planner, Forecast, Plan]:
    if unknown := overrides.keys() - Overrides.__annotations__.keys():
        raise TypeError(f"unknown argument {min(unknown)}; see help(umlmc.estimate)")
    choices = Choices(**overrides).checked(runner.problem)
    planner = Planner(Survey(runner), choices, *target)
    forecast, tail = planner.forecast(planner.method), planner.tail()
    if target.cost is not None and runner.spent + forecast.cost > 1.1 * target.cost:
        least = 2 * (runner.spent + forecast.cost)
        raise ValueError(f"budget is too small for a pilot and an interval; try {least:.2g}")
    made = Plan(
        design=forecast.design,
        batches=forecast.batches,
        points="sobol" if planner.method.sobol else "random",
        standard_error=math.sqrt(forecast.variance),
        cost=forecast.cost if tail.exponent > tail.gamma + 1e-9 else math.inf,
        seconds=runner.seconds(forecast.cost),
        pilot_cost=runner.spent,
        warnings=tuple(cautions(planner.pilot, choices.tail_exponent)),
    )
    return planner, forecast, made


def plan(
    problem: Problem,
    *,
    tol: float | None = None,
    budget: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    **overrides: Unpack[Overrides],
) -> Plan:
    """Run only the pilot of `estimate`, and return its allocation, expected cost and time."""
    target = _target(tol, budget)
    with Runner(problem, rng, workers=workers, executor=executor) as runner:
        return _planned(runner, target, overrides)[2]


def _announce(made: Plan, cost: float, runner: Runner) -> None:
    """Say at once what is wrong with the plan, or that it will take long."""
    runner.require(cost, "the run")
    expected = f"would take about {duration(made.seconds)} (cost {cost:.2g})"
    if made.seconds > _DAY and not runner.is_limited:
        raise ValueError(f"this tol or budget {expected}; relax it, or set max_cost to go ahead")
    _warn([*made.warnings, *([f"This run {expected}."] if made.seconds > 3600 else [])])


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=_depth())


def _depth() -> int:
    """The `stacklevel` of the first caller outside this package."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("umlmc."):
        frame, level = frame.f_back, level + 1
    return level


def _run(ledger: Ledger, work: Callable[[], object], made: Plan, error: float) -> Result:
    """Do `work`, and report what is in the ledger, even after Ctrl-C. `error` is that planned."""
    interrupted = False
    try:
        work()
    except KeyboardInterrupt:
        if not ledger.rounds():
            raise
        interrupted = True
    rounds = ledger.rounds()
    finished = math.fsum(part.weight for part in rounds)
    return Result(
        rounds=tuple(replace(part, weight=part.weight / finished) for part in rounds),
        cost=ledger.cost,
        seconds=0.0,
        levels=tuple(ledger.levels()),
        warnings=(),
        method=describe(made.design, made.points),
        problem=ledger.survey.problem.name,
        planned_error=error / math.sqrt(finished),
        interrupted=interrupted,
    )


def _with_notes(result: Result, notes: Iterable[str], said: Collection[str]) -> Result:
    """Add warnings to a result, and give those that have not been `said`."""
    result = replace(result, warnings=tuple(dict.fromkeys(notes)))
    _warn(note for note in result.warnings if note not in said)
    return result


def _from_plan(runner: Runner, plan: Plan, progress: bool | None) -> Result:
    with progress_bar(plan.cost if plan.cost < math.inf else 1.0, progress) as bar:
        ledger = Ledger(runner, Survey(runner), bar)
        work = partial(ledger.run, 1.0, plan.design, plan.batches, plan.points == "sobol")
        result = _run(ledger, work, plan, plan.standard_error / _AIM)
    # The plan may have been made for another problem.
    notes = [*plan.warnings, *runner.problem.cautions, *afterthoughts(result, False)]
    return _with_notes(result, notes, plan.warnings)


def _from_pilot(
    runner: Runner, target: _Target, tol: float | None, overrides: Overrides, progress: bool | None
) -> Result:
    planner, forecast, made = _planned(runner, target, overrides)
    _announce(made, forecast.cost, runner)
    with progress_bar(forecast.cost, progress) as bar:
        ledger = Ledger(runner, planner.survey, bar)
        work = partial(run_rounds, planner, forecast, ledger)
        result = _run(ledger, work, made, made.standard_error / _AIM if tol is None else tol)
    notes = cautions(planner.pilot, planner.choices.tail_exponent)
    return _with_notes(result, [*notes, *afterthoughts(result, tol is not None)], made.warnings)


def _continued(
    runner: Runner, earlier: Result, tol: float, overrides: Overrides, progress: bool | None
) -> Result:
    weight = earlier_weight(earlier, runner.problem, tol)
    target = _Target(variance_left(earlier, weight, (_AIM * tol) ** 2), None)
    error = tol / math.sqrt(1 - weight)
    new = _from_pilot(runner, target, error, overrides, progress)
    finished = (error / new.planned_error) ** 2  # less than 1 after Ctrl-C
    result = joined(earlier, weight / (weight + (1 - weight) * finished), new)
    return _with_notes(result, result.warnings, new.warnings)


def estimate(
    problem: Problem,
    *,
    tol: float | None = None,
    budget: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    max_cost: float | None = None,
    progress: bool | None = None,
    plan: Plan | None = None,
    resume: Result | None = None,
    **overrides: Unpack[Overrides],
) -> Result:
    """An unbiased estimate of the problem's limit, with its standard error (Theorem 7).

    Give one of `tol` (the standard error wanted, for every output), `budget` (the expected cost,
    pilot included) and `plan` (from `umlmc.plan`; no pilot is run). `resume` continues an earlier
    result to a tighter `tol`. The same `rng` gives the same result for any `workers` (threads; by
    default one per core) or `executor`. If the work would exceed `max_cost`, it raises.

    A pilot chooses the rest, unless told: `points` ("auto", "sobol", "random"), `estimator`
    ("auto", "single", "independent-sum", "coupled-sum"), `scheme` ("stratified", "systematic",
    "residual", "iid", "poisson", "hybrid"), `first_level`, `tail_exponent`, `distribution` (a
    `LevelDistribution`), and `batches` (the least number in the last round).
    """
    started = time.perf_counter()
    start = partial(Runner, problem, rng, workers=workers, executor=executor, max_cost=max_cost)
    if plan is None:
        target = _target(tol, budget)
    elif not isinstance(plan, Plan) or tol is not None or budget is not None or overrides:
        raise ValueError("plan must come from umlmc.plan, and replaces tol, budget and overrides")
    # A plan's or an earlier result's draws must not come again, even from the same seed.
    if resume is not None:
        if not isinstance(resume, Result):
            raise ValueError("resume must be a Result, such as umlmc.Result.load(path) returns")
        if tol is None:
            raise ValueError("resume needs tol, the tighter tolerance to continue to")
        with start(stream=1 + len(resume.rounds)) as runner:
            result = _continued(runner, resume, tol, overrides, progress)
    elif plan is not None:
        with start(stream=1) as runner:
            result = _from_plan(runner, plan, progress)
    else:
        with start(stream=0) as runner:
            result = _from_pilot(runner, target, tol, overrides, progress)
    return replace(result, seconds=result.seconds + time.perf_counter() - started)
