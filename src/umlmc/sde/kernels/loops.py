"""Run a program on symbols, and compile what it does. Each is recorded once."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from umlmc.compiler.emit import loops
from umlmc.compiler.symbols import Graph, Value, apply
from umlmc.numerics.jit import Floats
from umlmc.sde.programs import (
    Changes,
    Pay,
    Programs,
    State,
    Tick,
    Transition,
    Variables,
    parameter,
)

TIME, SIZE, ACCEPTED = range(3)  # what the effect of a jump is given in place of increments


class Layout(NamedTuple):
    """A tile of paths has a row for each variable, and then all that is kept on the dates."""

    variables: tuple[str, ...]
    size: int
    parameters: tuple[str, ...]

    @classmethod
    def of(cls, programs: Programs) -> "Layout":
        return cls(programs.variables, programs.size, programs.parameters)


class Loop(NamedTuple):
    compiled: loops.Loop
    numbers: tuple[str, ...]  # that it reads, in order

    def parameters(self, numbers: Mapping[str, float]) -> Floats:
        return self.compiled.parameters(np.array([numbers[name] for name in self.numbers]))


class _Recording(dict[str, Value]):
    """A symbol for each name: a row of the state if it is a variable, and otherwise a number."""

    def __init__(self, layout: Layout) -> None:
        self.graph, self._layout, self._numbers = Graph(), layout, list[str]()
        rows = self.graph.inputs("x", range(len(layout.variables)))
        super().__init__(zip(layout.variables, rows, strict=True))
        p = [self[parameter(name)] for name in layout.parameters]
        self.variables = Variables(rows[: layout.size], p, self)

    def __missing__(self, name: str) -> Value:
        (self[name],) = self.graph.inputs("p", [len(self._numbers)])
        self._numbers.append(name)
        return self[name]

    def advancing(self, changes: Changes) -> Loop:
        """It writes the rows up to the last that changes."""
        names = self._layout.variables
        count = 1 + max(map(names.index, changes))
        program = self.graph.program([changes.get(name, self[name]) for name in names[:count]])
        return Loop(loops.advancing(program, len(self._numbers)), tuple(self._numbers))

    def evaluating(self, outputs: State) -> Loop:
        program = self.graph.program(outputs)
        return Loop(loops.evaluating(program, len(self._numbers)), tuple(self._numbers))


@lru_cache(maxsize=512)
def of_transition(transition: Transition, layout: Layout, factors: int, parts: int) -> Loop:
    """Its increments come in one part, or in two."""
    recording = _Recording(layout)
    graph = recording.graph
    (t,), (h,) = graph.inputs("t", [0]), graph.inputs("h", [0])
    w = [graph.inputs("w", range(k * factors, (k + 1) * factors)) for k in range(parts)]
    return recording.advancing(transition(recording.variables, Tick(t, h, apply("sqrt", h), w)))


@lru_cache(maxsize=256)
def of_payment(pay: Pay, layout: Layout, dates: int, kept: int) -> Loop:
    recording = _Recording(layout)
    rows = recording.graph.inputs("x", range(-dates * kept, 0))
    history = [rows[date * kept : (date + 1) * kept] for date in range(dates)]
    return recording.evaluating(pay(recording.variables, history))


@lru_cache(maxsize=256)
def of_rate(rate: Callable[[Variables], Value], layout: Layout) -> Loop:
    recording = _Recording(layout)
    return recording.evaluating([rate(recording.variables)])


@lru_cache(maxsize=256)
def of_effect(effect: Callable[[Variables, Value, Value], Changes], layout: Layout) -> Loop:
    """A candidate that was not accepted changes nothing."""
    recording = _Recording(layout)
    t, z, accepted = recording.graph.inputs("w", [TIME, SIZE, ACCEPTED])
    changes = effect(recording.variables, t, z).items()
    return recording.advancing(
        {k: apply("select", accepted, new, recording[k]) for k, new in changes}
    )
