"""Checks of the solvers' arguments. One that could have no effect is an error."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from umlmc.planner.overrides import Choices, Overrides
from umlmc.problems import Problem
from umlmc.support import checks


class Target(NamedTuple):
    """A budget, or else tolerances, of which one may be 0."""

    tol: float
    rtol: float
    budget: float | None


def target_of(tol: float | None, rtol: float | None, budget: float | None) -> Target:
    if (tol is None and rtol is None) == (budget is None):
        both = "" if budget is None else ", not both"
        raise ValueError(f"give tol or rtol (a standard error) or budget (an expected cost){both}")
    tol, rtol = (
        0.0 if value is None else checks.number(name, checks.positive(name, value), 1e-100, 1e100)
        for name, value in (("tol", tol), ("rtol", rtol))
    )
    return Target(tol, rtol, None if budget is None else checks.positive("budget", budget))


def is_quiet(progress: bool | None) -> bool:
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None, not {progress!r}")
    return progress is not None and not progress


def require_level(name: str, level: int, problem: Problem) -> None:
    """That the problem's levels go as deep as this."""
    last = problem.known.max_level
    if last is not None and level > last:
        raise ValueError(
            f"{name}={level} would have no effect, because this problem's levels end at {last}. "
            "Leave it out"
        )


def require_known(function: str, overrides: Mapping[str, object]) -> None:
    if unknown := overrides.keys() - Overrides.__annotations__.keys():
        raise TypeError(f"unknown argument {min(unknown)}; see help(umlmc.{function})")


def choices_for(problem: Problem, overrides: Mapping[str, Any]) -> Choices:
    """The overrides, if the planner can act on every one."""
    choices, known = Choices(**overrides).checked(problem), problem.known
    first = overrides.get("first_level")
    if first is not None and first < known.min_level and first != known.max_level:
        raise ValueError(
            f"first_level={first:g} would have no effect, because the levels below "
            f"{known.min_level} are too coarse to follow this problem. Give at least "
            f"{known.min_level}, or leave it out"
        )
    require_level("first_level", choices.first_level or 0, problem)
    if known.max_level is not None and (choices.first_level or 0) == known.max_level:
        why = f"level {known.max_level} is both the first and the last. Leave it out"
        if overrides.get("tail_exponent") is not None:
            raise ValueError(f"tail_exponent would have no effect, because {why}")
        if choices.estimator == "coupled-sum":
            raise ValueError(f"estimator coupled-sum would have no effect, because {why}")
    return choices
