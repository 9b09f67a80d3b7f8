"""What every model does with the call that made it: check it, remember it, and make a `Model`."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, ParamSpec

import numpy as np

from umlmc.sde.jumps import listed
from umlmc.sde.model import boundaries, payoffs
from umlmc.sde.model.arguments import assembled, checked_times
from umlmc.sde.model.equation import Equation
from umlmc.sde.model.model import Model
from umlmc.sde.model.payoffs import TERMS, PayoffFunction
from umlmc.sde.model.reading import Reader
from umlmc.sde.problem import PathProblem
from umlmc.support import checks
from umlmc.support.text import summarised

_Keywords = ParamSpec("_Keywords")
BOND = "bond"


def _shown(value: Any) -> str:
    if isinstance(value, np.ndarray | list):
        return summarised(np.asarray(value))
    if isinstance(value, PayoffFunction):
        return "a function"
    return repr(value if isinstance(value, str) else float(str(value)))


@functools.cache
def _defaults(function: Callable[..., Any]) -> dict[str, Any]:
    return {name: each.default for name, each in inspect.signature(function).parameters.items()}


@dataclass(frozen=True, eq=False)
class _Call:
    """The `Origin` of a built-in model."""

    shares_terms: ClassVar[bool] = True

    function: Callable[..., PathProblem]
    given: dict[str, Any]  # every argument, with its functions recorded
    written: dict[str, Any]  # the boundaries, as they were given

    def _unused(self) -> set[str]:
        """Terms that the payoff cannot use. They are kept, for another that may replace it."""
        drifts = {"rate"} if "dividend" in self.given else set()
        return {*TERMS} - {*payoffs.terms_of(self.given["payoff"])} - drifts

    @property
    def arguments(self) -> dict[str, Any]:
        unused = self._unused()
        return {name: None if name in unused else each for name, each in self.given.items()}

    @property
    def definition(self) -> dict[str, object]:
        payoff = getattr(self.given["payoff"], "source", self.given["payoff"])
        found = self.arguments | self.written | {"payoff": payoff, "model": self.function.__name__}
        return {name: value for name, value in found.items() if value is not None}

    @property
    def name(self) -> str:
        """Results of formats 1 to 3 have nothing else by which to know their problem."""
        given, shown = self.given, {}
        usual = _defaults(self.function) | ({"horizon": 1.0} if given["dates"] is None else {})
        for key, value in sorted(given.items()):
            if key in boundaries.ARGUMENTS and value is not None:
                shown[key] = boundaries.shown(value)
            elif key == "jumps" and value:
                shown[key] = str(list(value))
            elif np.ndim(value) or value != usual[key]:
                shown[key] = _shown(value)
        return f"{self.function.__name__}({', '.join(f'{k}={v}' for k, v in shown.items())})"

    def require_free(self, names: Iterable[str]) -> None:
        """Every argument may change."""

    def replaced(self, changes: Mapping[str, Any]) -> Model:
        for name in changes.keys() - self.given.keys():
            raise ValueError(f"there is no {name} to replace, only {', '.join(self.given)}")
        given = self.given | dict(changes)
        if isinstance(given["payoff"], str):
            names = (*payoffs.NAMES, BOND) if self.function.__name__ == "cir" else payoffs.NAMES
            given["payoff"] = checks.choice("payoff", given["payoff"], names)
        option = given["payoff"] if isinstance(given["payoff"], str) else None
        if changes.get("dates") is not None and not (
            "horizon" in changes or payoffs.terms_of(option)
        ):
            given["horizon"] = None  # it would have no effect
        written = self.written | {k: changes[k] for k in boundaries.ARGUMENTS if k in changes}
        call = _Call(self.function, _recorded(given), written)
        payoffs.refuse_unused(option, {key: changes.get(key) for key in call._unused()})
        build: Callable[..., Model] = inspect.unwrap(self.function)
        return replace(build(**call.given), origin=call)


def _recorded(given: dict[str, Any]) -> dict[str, Any]:
    """With its dates checked, and its functions recorded. They see only the price."""
    given["dates"], horizon = checked_times(given["dates"], given["horizon"])
    if given["dates"] is None and given["horizon"] is None:
        given["horizon"] = horizon
    if np.ndim(given["strike"]):
        given["strike"] = np.asarray(given["strike"]).tolist()
    start = np.array(checks.number("x0", given["x0"]))
    reader = Reader(start, np.ravel(start + (start == 0)), horizon, {})
    if not isinstance(given["payoff"], str):
        given["payoff"] = payoffs.read_function(given["payoff"], reader, given["dates"])
    if "absorb" in given:
        given |= boundaries.recorded(given, reader)
    if "jumps" in given:
        given["jumps"] = listed(given["jumps"]) or None
    return given


def model(build: Callable[_Keywords, Model]) -> Callable[_Keywords, PathProblem]:
    """Make a problem of the `Model` that `build` returns. It is given its arguments recorded."""

    @functools.wraps(build)
    def call(*positional: Any, **keywords: Any) -> PathProblem:
        inspect.signature(build).bind(*positional, **keywords)
        if keywords.get("on_exit") is not None and keywords.get("horizon") == np.inf:
            keywords.setdefault("payoff", payoffs.VALUE)  # no path lasts to be paid an option
        return PathProblem(_Call(call, _defaults(call), {}).replaced(keywords))

    return call


def specified(
    equation: Equation, start: Sequence[float], given: Mapping[str, Any], **fields: Any
) -> Model:
    """`given` has its arguments and its equation's parameters. `fields` are the `Model`'s."""
    values = np.array([given[name] for name in equation.parameters], dtype=float)
    unset: Any = None  # the call, which `model` adds
    made = assembled(unset, equation, np.array(start, dtype=float), values, given)
    return replace(made, is_built_in=True, **fields)
