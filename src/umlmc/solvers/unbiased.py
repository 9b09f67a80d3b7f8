"""`estimate` and `plan`: an unbiased estimate to a tolerance, or within a budget."""

import math
import time
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from umlmc.planner.forecast import Forecast
from umlmc.planner.overrides import Overrides
from umlmc.planner.relative import tolerances
from umlmc.planner.selection import Planner
from umlmc.problems import Problem
from umlmc.sampling.progress import progress_bar
from umlmc.sampling.runner import Runner, Seed, checked_problem
from umlmc.sampling.survey import Survey
from umlmc.solvers.arguments import Target, choices_for, is_quiet, require_known, target_of
from umlmc.solvers.cautions import afterthoughts, cautions, misfits
from umlmc.solvers.outputs import axis_of
from umlmc.solvers.quotients.fallback import require_clear_decay, with_fallback
from umlmc.solvers.result import Plan, Result, as_value, describe
from umlmc.solvers.resuming.fingerprint import fingerprint_of
from umlmc.solvers.resuming.joining import (
    earlier_weight,
    joined,
    require_same,
    stream_after,
    variance_left,
)
from umlmc.solvers.rounds import Ledger, run_rounds
from umlmc.support import alerts
from umlmc.support.text import duration

_AIM = 0.92  # of tol, because the standard error that is reported is itself an estimate


def tolerance_of(planner: Planner, target: Target) -> float:
    """In the survey's units, of which the largest is 1. A relative one sets those."""
    if not target.rtol:
        return target.tol
    each = tolerances(planner.pilot, target.rtol, target.tol)
    planner.survey.units = each / each.max()
    return float(each.max())


def _piloted(runner: Runner, target: Target, overrides: Overrides) -> tuple[Planner, float]:
    """The planner, and its `tolerance_of` the target."""
    choices = choices_for(runner.problem, overrides)
    planner = Planner(runner, choices, target.budget, relative=bool(target.rtol))
    if target.rtol:
        planner.explore()
    return planner, tolerance_of(planner, target)


def _planned(
    runner: Runner, planner: Planner, target: Target, variance: float
) -> tuple[Forecast, Plan]:
    planner.aim(None if target.budget else variance)
    require_clear_decay(planner.pilot)
    forecast, tail, problem = planner.forecast(planner.method), planner.tail(), planner.problem
    if target.budget and runner.spent + forecast.cost > 1.1 * target.budget:
        least = 2 * (runner.spent + forecast.cost)
        raise ValueError(f"budget is too small for a pilot and an interval; try {least:.2g}")
    bounded = tail.exponent > tail.gamma + 1e-9 or problem.known.max_level is not None
    return forecast, Plan(
        design=forecast.design,
        batches=forecast.batches,
        points="sobol" if planner.method.sobol else "random",
        standard_error=math.sqrt(forecast.variance),
        cost=forecast.cost if bounded else math.inf,
        seconds=runner.seconds(forecast.cost),
        pilot_cost=runner.spent,
        warnings=(*cautions(planner.pilot, planner.choices.tail_exponent), *planner.cautions),
        remarks=problem.remarks,
        adaptation=planner.adaptation,
        last_level=problem.known.max_level,
    )


def _look(problem: Problem, **given: Any) -> Result:
    """`estimate`, for the pilot that chooses the width of a difference quotient."""
    return estimate(problem, **given)


@with_fallback(_look)
def plan(
    problem: Problem,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    budget: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    **overrides: Unpack[Overrides],
) -> Plan:
    """Run only the pilot of `estimate`, and return its allocation, expected cost and time.

    Args:
        problem: A model, an `SDE`, a gradient of one, `Approximations` or `Differences`.
        tol: The standard error wanted, for every output.
        rtol: The same over each output's |mean|. With `tol`, the looser applies.
        budget: The expected cost, pilot included.
        rng: A seed, `SeedSequence` or `Generator`.
        workers: Threads. By default, one for each core.
        executor: A `concurrent.futures` executor, in place of threads.
        **overrides: As in `estimate`.

    Returns:
        A plan, which `estimate` can run on this problem or on a similar one.

    Example:
        >>> call = umlmc.models.gbm(x0=100, strike=100)
        >>> made = umlmc.plan(call, tol=0.005, rng=1)
        >>> print(f"{umlmc.estimate(call.replace(strike=105), plan=made, rng=2).mean:.1f}")
        8.0
    """
    require_known("plan", overrides)
    target = target_of(tol, rtol, budget)
    with Runner(problem, rng, workers=workers, executor=executor) as runner:
        planner, tol = _piloted(runner, target, overrides)
        return _planned(runner, planner, target, (_AIM * tol) ** 2)[1]


def _announce(made: Plan, cost: float, runner: Runner) -> None:
    """Say at once what is wrong with the plan, or that it will take long."""
    runner.require(cost, "the run")
    runner.require_time(cost)
    alerts.warn(made.warnings)
    if made.seconds > 3600:
        note = f"This run would take about {duration(made.seconds)} (cost {cost:.2g})."
        alerts.warn([note], urgent=True)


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
    bias, shape = ledger.survey.problem.bias, ledger.survey.problem.shape
    return Result(
        rounds=tuple(replace(part, weight=part.weight / finished) for part in rounds),
        cost=ledger.cost,
        seconds=0.0,
        levels=tuple(ledger.levels()),
        warnings=(),
        method=describe(made.design, made.points, ledger.survey.problem.remarks),
        problem=ledger.survey.problem.name,
        planned_error=error / math.sqrt(finished),
        interrupted=interrupted,
        labels=ledger.survey.problem.labels,
        bias=as_value(bias, shape) if np.any(bias) else 0.0,
        axis=axis_of(ledger.survey.problem.definition, shape),
    )


def _with_notes(result: Result, notes: Iterable[str], said: Collection[str]) -> Result:
    """Add warnings to a result, and give those that have not been `said`."""
    result = replace(result, warnings=tuple(dict.fromkeys(notes)))
    alerts.warn(note for note in result.warnings if note not in said)
    return result


def _from_plan(runner: Runner, plan: Plan, progress: bool | None) -> Result:
    runner.switch_to(plan.adaptation.of(runner.problem))
    with progress_bar(plan.cost if plan.cost < math.inf else 1.0, progress) as bar:
        ledger = Ledger(runner, Survey(runner), bar)
        sobol, in_teams = plan.points == "sobol", plan.adaptation.in_teams
        work = partial(ledger.run, 1.0, plan.design, plan.batches, sobol, in_teams)
        result = _run(ledger, work, plan, plan.standard_error / _AIM)
    notes = [
        *plan.warnings,
        *misfits(plan, runner.problem),
        *afterthoughts(result, None, runner.problem.known),
    ]
    return _with_notes(result, notes, plan.warnings)


def from_pilot(
    runner: Runner,
    planner: Planner,
    target: Target,
    variance: float,
    tol: float,
    progress: bool | None,
) -> Result:
    """A run to `variance`, which is known as one to `tol`; or else for the budget."""
    forecast, made = _planned(runner, planner, target, variance)
    _announce(made, forecast.cost, runner)
    settled = planner.pilot.verdict().clearly_attainable
    with progress_bar(forecast.cost, progress) as bar:
        ledger = Ledger(runner, planner.survey, bar)
        work = partial(run_rounds, planner, forecast, ledger)
        result = _run(ledger, work, made, tol or made.standard_error / _AIM)
    planned = result.planned_error * planner.survey.units if tol else None
    notes = cautions(planner.pilot, planner.choices.tail_exponent, settled)
    return _with_notes(
        result,
        [
            *notes,
            *planner.cautions,
            *afterthoughts(result, planned, runner.problem.known),
        ],
        made.warnings,
    )


def _afresh(runner: Runner, target: Target, overrides: Overrides, progress: bool | None) -> Result:
    planner, tol = _piloted(runner, target, overrides)
    return from_pilot(runner, planner, target, (_AIM * tol) ** 2, tol, progress)


def _continued(
    runner: Runner, earlier: Result, target: Target, overrides: Overrides, progress: bool | None
) -> Result:
    earlier_weight(earlier, target.tol)  # a tol that is too loose needs no pilot to tell
    planner, tol = _piloted(runner, target, overrides)
    weight = earlier_weight(earlier, tol)
    variance = variance_left(earlier, weight, (_AIM * tol) ** 2, planner.survey.units)
    error = tol / math.sqrt(1 - weight)
    new = from_pilot(runner, planner, target, variance, error, progress)
    result = joined(earlier, weight, tol, new)
    return _with_notes(result, result.warnings, new.warnings)


@with_fallback(_look)
def estimate(
    problem: Problem,
    *,
    tol: float | None = None,
    rtol: float | None = None,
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

    Give a tolerance, a `budget` or a `plan`. The same `rng` gives the same result for any `workers`
    or `executor`. A pilot makes the choices from `points` on, unless they are given.

    Args:
        problem: A model, an `SDE`, a gradient of one, `Approximations` or `Differences`.
        tol: The standard error wanted, for every output.
        rtol: The same over each output's |mean|. With `tol`, the looser applies.
        budget: The expected cost, pilot included.
        rng: A seed, `SeedSequence` or `Generator`.
        workers: Threads. By default, one for each core.
        executor: A `concurrent.futures` executor, in place of threads.
        max_cost: Raise `WorkLimitError` rather than cost more than this. The runs that do return
            are then biased, by the deep draws that they lack.
        progress: Whether to show a bar. By default, in a terminal or a notebook. `False` also
            silences a slow pilot.
        plan: One from `umlmc.plan`, to run with no pilot.
        resume: An earlier result for the same problem, to continue to a tighter tolerance. Its
            warnings and `interrupted` carry over, and so does its share of any `bias`.
        points (str): "auto", "sobol" or "random".
        estimator (str): "auto", "single", "independent-sum" or "coupled-sum".
        scheme (str): "stratified", "systematic", "residual", "iid", "poisson" or "hybrid".
        first_level (int): The coarsest level used.
        tail_exponent (float): Each deep level gets 2^−this of the draws of the one before.
        distribution (LevelDistribution): The law of the levels.
        batches (int): The least number in the last round.

    Returns:
        The mean, with its standard error and interval.

    Example:
        >>> result = umlmc.estimate(umlmc.models.gbm(x0=100, strike=100), tol=5e-4, rng=1)
        >>> print(f"{result.mean:.2f}")
        10.45
    """
    started = time.perf_counter()
    require_known("estimate", overrides)
    fingerprint = fingerprint_of(checked_problem(problem).definition)
    start = partial(
        Runner,
        problem,
        rng,
        workers=workers,
        executor=executor,
        max_cost=max_cost,
        quiet=is_quiet(progress),
    )
    # A plan's or an earlier result's draws must not come again, even from the same seed.
    if plan is not None:
        if not isinstance(plan, Plan):
            raise ValueError(f"plan must come from umlmc.plan, not {plan!r}")
        given = {"tol": tol, "rtol": rtol, "budget": budget, "resume": resume, **overrides}
        if unused := [name for name, value in given.items() if value is not None]:
            raise ValueError(
                f"{unused[0]} would have no effect, because a plan already fixes the whole run. "
                "Give one or the other"
            )
        with start(stream=1) as runner:
            result = _from_plan(runner, plan, progress)
    elif resume is not None:
        if (target := target_of(tol, rtol, budget)).budget:
            raise ValueError("resume needs tol or rtol, the tighter tolerance to continue to")
        require_same(resume, problem, fingerprint)
        with start(stream=stream_after(resume)) as runner:
            result = _continued(runner, resume, target, overrides, progress)
    else:
        target = target_of(tol, rtol, budget)
        with start(stream=0) as runner:
            result = _afresh(runner, target, overrides, progress)
    seconds = result.seconds + time.perf_counter() - started
    return replace(
        result, seconds=seconds, budgeted=tol is None and rtol is None, fingerprint=fingerprint
    )
