"""`estimate` and `plan`: an unbiased estimate to a tolerance, or within a budget."""

import math
import time
import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import TypedDict, Unpack

import numpy as np

from umlmc import _checks
from umlmc._text import duration
from umlmc.cautions import afterthoughts, cautions
from umlmc.execution import Runner, Seed
from umlmc.forecast import Forecast
from umlmc.levels import LevelDistribution
from umlmc.planning import Choices, Planner
from umlmc.problems import Problem
from umlmc.result import Level, Plan, Result, describe
from umlmc.rounds import Ledger, progress_bar, run_rounds
from umlmc.survey import Survey

_AIM = 0.92  # of tol, because the standard error that is reported is itself an estimate
_DAY = 86400


class Overrides(TypedDict, total=False):
    """The choices that the pilot makes unless it is told; see `estimate`."""

    points: str
    estimator: str
    scheme: str
    first_level: int | None
    tail_exponent: float | None
    distribution: LevelDistribution | None
    batches: int | None


def _target(tol: float | None, budget: float | None) -> tuple[float | None, float | None]:
    """The variance to reach and the cost to spend, of which one is None."""
    if (tol is None) == (budget is None):
        both = "" if tol is None else ", not both"
        raise ValueError(f"give tol (a standard error) or budget (an expected cost){both}")
    if tol is None:
        return None, _checks.positive("budget", budget)
    return (_AIM * _checks.number("tol", _checks.positive("tol", tol), 1e-100, 1e100)) ** 2, None


def _planned(
    runner: Runner, target: tuple[float | None, float | None], overrides: Overrides
) -> tuple[Planner, Forecast, Plan]:
    if unknown := overrides.keys() - Overrides.__annotations__.keys():
        raise TypeError(f"unknown argument {min(unknown)}; see help(umlmc.estimate)")
    choices = Choices(**overrides).checked(runner.problem)
    planner = Planner(runner, choices, *target)
    forecast, tail = planner.forecast(planner.method), planner.tail()
    if target[1] is not None and runner.spent + forecast.cost > 1.1 * target[1]:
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


def _earlier_weight(earlier: Result, problem: Problem, tol: float | None) -> float:
    """The weight of a result being resumed. It depends on none of that result's draws."""
    if not isinstance(earlier, Result):
        raise ValueError("resume must be a Result, such as umlmc.Result.load(path) returns")
    if tol is None:
        raise ValueError("resume needs tol, the tighter tolerance to continue to")
    if earlier.problem != problem.name:
        names = (name or "a NumPy sampler" for name in (earlier.problem, problem.name))
        raise ValueError("resume is a result for {}, and this is {}".format(*names))
    if tol >= earlier.planned_error > 0:
        raise ValueError(
            f"tol must be below the {earlier.planned_error:.3g} that resume was run to"
        )
    return min((tol / earlier.planned_error) ** 2, 0.9) if earlier.planned_error else 0.5


def _joined(earlier: Result, weight: float, new: Result) -> Result:
    """Both results as one, with `weight` on the earlier."""
    if np.shape(earlier.mean) != np.shape(new.mean):
        raise ValueError("resume has another number of outputs than this problem")
    spread = np.hypot(earlier.standard_error, new.standard_error) + 1e-12 * np.abs(new.mean)
    notes = list(new.warnings)
    if np.any(np.abs(earlier.mean - new.mean) > 6 * spread):
        notes.append("The resumed result disagrees with the new draws, so it has been left out.")
        return replace(new, warnings=tuple(notes))
    rounds = [replace(part, weight=weight * part.weight) for part in earlier.rounds]
    rounds += [replace(part, weight=(1 - weight) * part.weight) for part in new.rounds]
    levels: dict[tuple[int, int], Level] = {}
    for row in sorted(earlier.levels + new.levels, key=lambda row: row.draws):
        before = levels.get((row.coarser, row.level))
        levels[row.coarser, row.level] = replace(
            row, draws=row.draws + (before.draws if before else 0)
        )
    return replace(
        new,
        rounds=tuple(rounds),
        cost=earlier.cost + new.cost,
        seconds=earlier.seconds + new.seconds,
        levels=tuple(levels[pair] for pair in sorted(levels)),
        planned_error=math.hypot(weight * earlier.planned_error, (1 - weight) * new.planned_error),
    )


def _announce(made: Plan, cost: float, runner: Runner, limited: bool) -> None:
    """Say at once what is wrong with the plan, or that it will take long."""
    runner.require(cost, "the run")
    expected = f"would take about {duration(made.seconds)} (cost {cost:.2g})"
    if made.seconds > _DAY and not limited:
        raise ValueError(f"this tol or budget {expected}; relax it, or set max_cost to go ahead")
    _warn([*made.warnings, *([f"This run {expected}."] if made.seconds > 3600 else [])], 4)


def _warn(notes: Iterable[str], stacklevel: int) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=stacklevel)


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
    if plan is None:
        target = _target(tol, budget)
    elif not isinstance(plan, Plan) or tol is not None or budget is not None or overrides:
        raise ValueError("plan must come from umlmc.plan, and replaces tol, budget and overrides")
    weight = 0.0 if resume is None else _earlier_weight(resume, problem, tol)
    if resume is not None and target[0] is not None:
        room = target[0] - weight**2 * np.max(resume.standard_error) ** 2
        target = max(room, 0.3 * (1 - weight) * target[0]) / (1 - weight) ** 2, None
    # A plan's or an earlier result's draws must not come again, even from the same seed.
    stream = 1 if plan else 0 if resume is None else 1 + len(resume.rounds)
    with Runner(
        problem, rng, stream=stream, workers=workers, executor=executor, max_cost=max_cost
    ) as runner:
        if plan is None:
            planner, forecast, made = _planned(runner, target, overrides)
            _announce(made, forecast.cost, runner, max_cost is not None)
            survey, cost = planner.survey, forecast.cost
        else:
            made, survey, cost = plan, Survey(runner), plan.cost if plan.cost < math.inf else 1.0
        with progress_bar(cost, progress) as bar:
            ledger, interrupted = Ledger(survey, bar), False
            try:
                if plan is None:
                    run_rounds(planner, forecast, ledger)
                else:
                    ledger.run(1.0, plan.design, plan.batches, plan.points == "sobol")
            except KeyboardInterrupt:
                if not ledger.rounds():
                    raise
                interrupted = True

    rounds = ledger.rounds()
    finished = math.fsum(part.weight for part in rounds)
    if plan is None:
        notes = cautions(planner.pilot, planner.choices.tail_exponent)
    else:  # the plan may have been made for another problem
        notes = list(dict.fromkeys((*made.warnings, *problem.cautions)))
    error = made.standard_error / _AIM if tol is None else tol / math.sqrt(1 - weight)
    result = Result(
        rounds=tuple(replace(part, weight=part.weight / finished) for part in rounds),
        cost=ledger.cost,
        seconds=time.perf_counter() - started,
        levels=tuple(ledger.levels()),
        warnings=tuple(notes),
        method=describe(made.design, made.points),
        problem=problem.name,
        planned_error=error / math.sqrt(finished),
        interrupted=interrupted,
    )
    result = replace(result, warnings=(*notes, *afterthoughts(result, tol is not None)))
    if resume is not None:
        result = _joined(resume, weight / (weight + (1 - weight) * finished), result)
    _warn((note for note in result.warnings if note not in made.warnings), 3)
    return result
