"""Let a solver answer a derivative that has no unbiased method, or one that decays too slowly."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.random import Generator, SeedSequence

from umlmc.planner.pilot import Pilot
from umlmc.planner.verdict import SlowDecayError
from umlmc.problems import Problem
from umlmc.problems.interface import Quotient
from umlmc.sampling.runner import checked_problem
from umlmc.solvers.arguments import Target, target_of
from umlmc.solvers.quotients.widths import Choice, Solve, chosen, measured
from umlmc.solvers.result import Plan, Result
from umlmc.support import alerts, checks

_Solver = TypeVar("_Solver", bound=Callable[..., Result | Plan])
_PASSED_ON = ("workers", "executor", "first_level", "tail_exponent")
_FOR_A_LAST_LEVEL = {  # the arguments that `biased_mlmc` takes too
    *("tol", "rtol", "rng", "first_level", "points"),
    *("workers", "executor", "max_cost", "progress", "resume"),
}


@dataclass(frozen=True, repr=False)
class QuotientPlan(Plan):
    """It fixes the widths too, so that nearby problems are differenced alike."""

    choice: Choice | None = field(default=None, compare=False)


class _Looks:
    """Small runs of a solver, on random numbers of their own, with an account of their cost."""

    def __init__(self, solve: Solve, given: dict[str, Any]) -> None:
        rng = given.get("rng")
        if not (rng is None or isinstance(rng, Generator | SeedSequence)):
            rng = checks.integer("rng", rng)
        self._rng = np.random.default_rng(np.random.default_rng(rng).integers(2**63))
        self._solve, self._given, self.cost = solve, given, 0.0

    def limit(self) -> dict[str, float]:
        """What is left of `max_cost`, if there is one."""
        most = self._given.get("max_cost")
        return {} if most is None else {"max_cost": most - self.cost if self.cost else most}

    def __call__(self, problem: Problem, **target: float) -> Result:
        passed = {name: self._given[name] for name in _PASSED_ON if name in self._given}
        try:
            with alerts.held():
                result = self._solve(
                    problem, rng=self._rng, progress=False, **target, **passed, **self.limit()
                )
        except ValueError as error:
            if "budget" in target:
                times = self._given["budget"] / target["budget"]
                error.args = (f"{error} (for choosing the width, which gets 1/{times:g} of it)",)
            raise
        if result.interrupted:
            raise KeyboardInterrupt
        self.cost += result.cost
        return result


def _choice(looks: _Looks, quotient: Quotient, given: dict[str, Any]) -> Choice:
    """A plan's widths are kept where they suit, but their bias is that of this problem."""
    plan = given.get("plan")
    if not isinstance(plan, Plan):
        target = target_of(given.get("tol"), given.get("rtol"), given.get("budget"))
        return chosen(looks, quotient, target)
    earlier = plan.choice if isinstance(plan, QuotientPlan) else None
    sizes = len(quotient.widths), math.prod(quotient.shape)
    if earlier and (len(earlier.widths), earlier.bias.size) == sizes:
        widths = np.minimum(earlier.widths, quotient.widths)
        return measured(looks, quotient, widths, earlier.tolerances)
    return chosen(looks, quotient, Target(plan.standard_error or 1e-6, 0.0, None))


def _to_a_last_level(quotient: Quotient, choice: Choice, given: dict[str, Any]) -> Result:
    """Its levels decay slowly until their steps resolve its width, and it has a bias anyway."""
    from umlmc.solvers.biased import biased_mlmc  # which is built on `estimate`

    found = biased_mlmc(quotient.at(choice.widths), **given)
    return replace(found, bias=found.bias + choice.bias.reshape(quotient.shape))


def _by_quotient(
    solver: Callable[..., Result | Plan], looks: _Looks, quotient: Quotient, given: dict[str, Any]
) -> Result | Plan:
    started = time.perf_counter()
    choice = _choice(looks, quotient, given)
    seconds, left = time.perf_counter() - started, looks.limit()
    if given.get("budget") and not given.get("plan"):
        left["budget"] = given["budget"] - looks.cost
    try:
        found = solver(quotient.at(choice.widths, choice.bias), **given | left)
    except SlowDecayError:
        asked = {name: value for name, value in (given | left).items() if value is not None}
        if solver.__name__ != "estimate" or not asked.keys() <= _FOR_A_LAST_LEVEL:
            raise
        found = _to_a_last_level(quotient, choice, asked)
    if isinstance(found, Result):
        return replace(found, cost=found.cost + looks.cost, seconds=found.seconds + seconds)
    found = replace(found, pilot_cost=found.pilot_cost + looks.cost)
    return QuotientPlan(**vars(found), choice=choice)


def with_fallback(pilot: Solve) -> Callable[[_Solver], _Solver]:
    """For a solver. `pilot` is the one by which the widths are chosen."""

    def decorated(solver: _Solver) -> _Solver:
        @wraps(solver)
        def solve(problem: Problem, **given: Any) -> Result | Plan:
            if not isinstance(problem, Quotient):
                if (fallback := checked_problem(problem).fallback) is None:
                    return solver(problem, **given)
                if not isinstance(given.get("plan"), QuotientPlan):
                    with suppress(SlowDecayError):
                        return solver(problem, **given)
                problem = fallback()
            return _by_quotient(solver, _Looks(pilot, given), problem, given)

        return cast(_Solver, solve)

    return decorated


def require_clear_decay(pilot: Pilot) -> None:
    """An interval that is in doubt is worse than a small bias, where there is that choice."""
    problem = pilot.problem
    if not problem.fallback or problem.known.max_level is not None or pilot.is_cramped:
        return
    if not (pilot.knows_rate or pilot.verdict().clearly_attainable):
        raise SlowDecayError(pilot.verdict().doubt(problem))
