"""Which derivatives are wanted, and what every answer to that has in common."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from umlmc.problems import Problem
from umlmc.problems.interface import Quotient
from umlmc.sde.model.inputs import is_random
from umlmc.sde.problem import PathProblem


class Direction(NamedTuple):
    label: str
    name: str
    row: int | None  # of an argument that is an array, when that is flattened
    value: float


def refusal(name: str, reason: str) -> ValueError:
    return ValueError(f"there is no derivative in {name}: {reason}")


def _entries(argument: Any) -> list[Any]:
    return list(np.array(argument, dtype=object).flat)


def _along(name: str, argument: Any) -> list[Direction]:
    """One direction for each entry."""
    entries, shape = _entries(argument), np.shape(argument)
    if any(map(is_random, entries)):
        raise refusal(name, "it is random; write it as a parameter plus a random one")
    if not np.isfinite(np.array(entries, dtype=float)).all():
        raise refusal(name, "it is not finite")
    if not shape:
        return [Direction(f"d/d{name}", name, None, float(entries[0]))]
    places = enumerate(np.ndindex(shape))
    return [Direction(f"d/d{name}{list(at)}", name, row, float(entries[row])) for row, at in places]


def directions(problem: PathProblem, names: Sequence[str]) -> list[Direction]:
    arguments = problem.arguments
    numeric = [
        name
        for name, value in arguments.items()
        if isinstance(value, Real)
        or name == "x0"
        or (isinstance(value, np.ndarray) and name != "dates")
    ]
    problem.model.origin.require_free(names)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"gradient takes some of {', '.join(numeric)}, each once")
    for name in names:
        if name not in numeric and not is_random(arguments.get(name)):
            raise ValueError(f"there is no {name} to differentiate in, only {', '.join(numeric)}")
    return [direction for name in names for direction in _along(name, arguments[name])]


@dataclass(frozen=True, eq=False)
class Request:
    """`orders` has the names of the first derivatives, and then those of any second."""

    problem: PathProblem
    orders: tuple[tuple[str, ...], ...]

    @property
    def names(self) -> set[str]:
        return {name for names in self.orders for name in names}

    @property
    def is_second(self) -> bool:
        return len(self.orders) == 2

    def then(self, names: tuple[str, ...]) -> "Request":
        if self.is_second:
            raise ValueError("there are first and second derivatives, and no third")
        return Request(self.problem, (*self.orders, names))

    @cached_property
    def axes(self) -> list[list[Direction]]:
        """The directions of each order."""
        return [directions(self.problem, names) for names in self.orders]

    @property
    def terms(self) -> list[tuple[Direction, ...]]:
        """The directions of each derivative, as the outputs have them: the last order first."""
        return list(product(*reversed(self.axes)))

    def described(self) -> tuple[str, tuple[int, ...], tuple[str, ...]]:
        """The name, the shape and the labels of the answer."""
        name, shape, given = self.problem.name, self.problem.shape, self.problem.labels
        labels = [f" of {each}" if isinstance(each, str) else f" at {each:g}" for each in given]
        if not labels:
            labels = [f" of output {k}" for k in range(math.prod(shape))] if shape else [""]
        for names, axis in zip(self.orders, self.axes, strict=True):
            name, shape = f"the gradient in {', '.join(names)} of {name}", (len(axis), *shape)
            labels = [f" of {direction.label}{label}" for direction in axis for label in labels]
        return name, shape, tuple(label.removeprefix(" of ") for label in labels)


class Answer(Problem):
    """One output for each name, or component of x0. A payoff with several adds an axis."""

    request: Request

    def answer(self, request: Request) -> None:
        self.request = request
        self.name, self.shape, self.labels = request.described()

    @property
    def definition(self) -> dict[str, object]:
        return {"gradient": self.labels, "of": self.request.problem.definition}

    @property
    def arguments(self) -> dict[str, Any]:
        return self.request.problem.arguments

    def replace(self, **changes: Any) -> Any:
        """The same derivatives, at other values of some arguments."""
        from umlmc.sde.derivatives.choice import answered  # its methods make problems of this class

        return answered(Request(self.request.problem.replace(**changes), self.request.orders))

    def gradient(self, *names: str) -> Problem:
        """The second derivatives, in each of `names`."""
        from umlmc.sde.derivatives.choice import answered

        return answered(self.request.then(names))


class Unbiased(Answer):
    """An answer with no bias, which gives way to quotients if its levels decay too slowly."""

    def fallback(self) -> Quotient:
        from umlmc.sde.derivatives.quotients import Quotients

        return Quotients(self.request)

    def why_slow(self, beta: float) -> str:
        return (
            "A derivative turns each kink into a discontinuity, and not every one can be smoothed. "
            "`estimate` then takes difference quotients, and reports their bias."
        )
