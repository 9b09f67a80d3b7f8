"""A built-in scalar step on symbols, for the stages that work on its programs: walls and jumps."""

from collections.abc import Callable
from functools import cache

from umlmc.compiler.emit import loops
from umlmc.compiler.symbols import Graph, Value
from umlmc.sde.stages import Step

Scheme = Callable[[Value, Value, Value, Value, list[Value]], tuple[Value, Value, Value]]
"""From t, h, x, w and the parameters: the next x, the drift and the diffusion."""


@cache
def _loops(scheme: Scheme, parameters: int) -> tuple[loops.Loop, loops.Loop]:
    graph = Graph()
    (t,), (h,), (x,), (w,) = (graph.inputs(kind, [0]) for kind in "thxw")
    moved, *both = scheme(t, h, x, w, graph.inputs("p", range(parameters)))
    move = loops.advancing(graph.program([moved]), parameters)
    return move, loops.evaluating(graph.program(both), parameters)


def step(scheme: Scheme, x0: float, values: tuple[float, ...]) -> Step:
    move, both = _loops(scheme, len(values))
    return Step(
        move.kernel,
        move.parameters(values),
        (x0,),
        both.kernel,
        both.parameters(values),
        program=move.program,
        coefficient_program=both.program,
    )
