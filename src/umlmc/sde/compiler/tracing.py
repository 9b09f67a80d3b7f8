"""Record a function's arithmetic by running it on symbols, once for each way through its ifs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from umlmc.sde.compiler.arrays import BUILTINS, STAND_INS
from umlmc.sde.compiler.rebinding import rebound
from umlmc.sde.compiler.symbols import (
    Graph,
    Program,
    Symbol,
    UntraceableError,
    Value,
    apply,
    as_value,
)

_MOST_DECISIONS = 200


def _through_branches(graph: Graph, run: Callable[[], list[Value]]) -> list[Value]:
    """What `run` returns, with a `select` for each `if` that it meets."""
    decisions = 0

    def given(answers: dict[int, bool]) -> list[Value]:
        known, asked = dict(answers), list[Symbol]()

        def decide(condition: Symbol) -> bool:
            nonlocal decisions
            if condition.index not in known:
                decisions += 1
                if decisions > _MOST_DECISIONS:
                    raise UntraceableError("too many branches")
                asked.append(condition)
            return known.setdefault(condition.index, True)

        graph.decide = decide
        values = run()
        while asked:
            last = asked.pop()
            others = given(answers | {c.index: True for c in asked} | {last.index: False})
            values = [apply("select", last, *pair) for pair in zip(values, others, strict=True)]
        return values

    return given({})


def trace(function: Any, inputs: int, arguments: Callable[[Sequence[Value]], Any]) -> Program:
    """`arguments` makes the function's arguments from a flat list of inputs."""
    symbolic = rebound(function, lambda thing: STAND_INS.get(id(thing), thing), shadows=BUILTINS)
    graph = Graph()
    symbols = graph.inputs("x", range(inputs))

    def run() -> list[Value]:
        returned = symbolic(*arguments(symbols))
        return [as_value(entry) for entry in np.asarray(returned, dtype=object).ravel()]

    return graph.program(_through_branches(graph, run))
