"""The functions of a user's `Jumps`, recorded; and what their programs show."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.facts.bounds import open_edges
from umlmc.compiler.functions import Function, Python, points_around
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Program, Value, apply
from umlmc.numerics.elementary import distribution
from umlmc.numerics.jit import Floats
from umlmc.sde.jumps.given import Jumps
from umlmc.sde.jumps.records import ACCEPTED, ORIGIN, SIZE, TIME
from umlmc.sde.laws import Law
from umlmc.sde.rewriting import inputs_of
from umlmc.sde.terrain.slivers import has_sliver

_BELOW_ONE = 1 - 2.0**-53
_RANDOM_SIZES = np.linspace(-3.1, 2.9, 7)  # normals, at which an effect is compared with its Python


def flaws_of(program: Program) -> dict[tuple[str, int], set[Flaw]]:
    """For each input, the edges that it may take the program across."""
    if not program.is_transparent:
        return {read: {Flaw.JUMP} for read in inputs_of(program)}
    graph, found = Graph(), defaultdict[tuple[str, int], set[Flaw]](set)
    graph.nodes = list(program.nodes)
    for index, flaw in open_edges(program).items():
        operation, operands, _ = program.nodes[index]
        deciding = {"select": operands[:1], "divide": operands[1:]}.get(operation, operands)
        for node in (program.nodes[k] for k in graph.needed(deciding)):
            if node.operation == "input" and flaw != Flaw.NONE:
                found[node.label].add(flaw)
    return found


class Recorded:
    """One kind of jump. It is recorded once, and serves for any start and any parameters."""

    def __init__(
        self,
        given: Jumps,
        start: Floats,
        spread: Floats,
        horizon: float,
        parameters: dict[str, float],
    ) -> None:
        self.given, self._rows, self._parameters = given, start.size, len(parameters)
        names, values = tuple(parameters), np.array([*parameters.values()], dtype=float)
        points = points_around(start.ravel(), spread, horizon, values)
        first = np.concatenate([[0], start.ravel(), values])
        self._rate: Function | None = None
        self._size: Function | None = None
        self._effect: Function | None = None

        if callable(given.rate):
            python = Python("rate", given.rate, Signature(True, start.shape, names), first)
            if python.shape:
                raise ValueError(f"Jumps: rate must return one number, not shape {python.shape}")
            self._rate = python.translate(points)

        normals = np.resize(_RANDOM_SIZES, points.shape[1])
        if isinstance(given.size, Law):
            self.size, sizes = given.size, given.size.at(normals)
        else:
            uniforms = np.vstack([0.5 + normals / 6.3, points[1 + start.size :]])
            python = Python("size", given.size, Signature(False, (), names), uniforms[:, 3])
            if python.shape:
                raise ValueError(f"Jumps: size must return one number, not shape {python.shape}")
            self.size, self._size = Law.normal(0.0, 1.0), python.translate(uniforms)
            sizes = self._size.evaluate(uniforms)[0]

        if given.effect is not None:
            signature, at = Signature(True, start.shape, names, sized=True), 1 + start.size
            python = Python("effect", given.effect, signature, np.insert(first, at, sizes[3]))
            if python.shape not in (start.shape, ()):
                raise ValueError(
                    f"Jumps: effect must return the shape of x0, {start.shape}, not {python.shape}"
                )
            self._effect = python.translate(np.insert(points, at, sizes, axis=0))

    def _inputs(self, graph: Graph) -> tuple[list[Value], list[Value]]:
        return graph.inputs("x", range(self._rows)), graph.inputs("p", range(self._parameters))

    def rate(self, clock: int | None = None, share: float = 1.0) -> Program:
        """Times `share`. Its time is the input "t", or else that of the `clock` in these rows."""
        graph = Graph()
        x, p = self._inputs(graph)
        (t,) = graph.inputs("t", [0]) if clock is None else graph.inputs("x", [clock + ORIGIN])
        given: Any = self.given.rate or 0.0
        return graph.program([share * (self._rate([t, *x, *p])[0] if self._rate else given)])

    def _sized(self, z: Value, p: list[Value]) -> Value:
        """A size that reads the parameters is drawn as a normal."""
        if not self._size:
            return z
        return self._size([apply("smaller", apply("ndtr", z), _BELOW_ONE), *p])[0]

    def effect(self) -> Program:
        """The state after a candidate, as an `Advance`."""
        graph = Graph()
        x, p = self._inputs(graph)
        t, z, accepted = graph.inputs("w", [TIME, SIZE, ACCEPTED])
        z = self._sized(z, p)
        changes = self._effect([t, *x, z, *p]) if self._effect else [z]
        changes = changes * (len(x) // len(changes))  # one value serves for every row
        moved = [
            apply("select", accepted, old + by, old) for old, by in zip(x, changes, strict=True)
        ]
        return graph.program(moved)

    def magnitudes(self, states: Floats, t: float, values: Floats, sizes: Floats) -> Floats:
        """How far a jump moves each of some `states`, as (states, sizes). The first row is z."""
        graph = Graph()
        (z,) = graph.inputs("x", [0])
        moves = [abs(self._sized(z, values.tolist()))]
        for x in states.tolist() if self._effect else ():
            after = self.effect().replay({"x": x, "w": [t, z, 1.0], "p": values.tolist()})
            moves.append(sum(abs(new - old) for old, new in zip(x, after, strict=True)))
        return evaluator(graph.program(moves))(sizes[None])

    def has_brief_effect(self, start: Floats, values: Floats, horizon: float) -> bool:
        """Whether the effect has a pulse in t that few jumps would fall in."""
        if self._effect is None or self.given.times is not None:
            return False
        point = np.concatenate([[0], start.ravel(), self.size.at(np.array([0.5])), values])
        return has_sliver(self._effect, point, 0, lambda z: horizon * distribution(z))

    def is_linear(self) -> bool:
        """Whether the state after a jump is a + b·x, where a and b may depend on all but x."""
        program, degrees = self.effect(), list[float]()
        for operation, operands, label in program.nodes:
            theirs = [degrees[k] for k in operands]
            if operation == "input":
                degrees.append(1 if label[0] == "x" else 0)
            elif operation == "multiply":
                degrees.append(sum(theirs))
            elif operation in ("add", "subtract") or not any(theirs):
                degrees.append(max(theirs, default=0))
            elif (operation, theirs[-1]) == ("divide", 0) or (operation, theirs[0]) == (
                "select",
                0,
            ):
                degrees.append(max(theirs))
            else:
                degrees.append(math.inf)
        return all(degrees[k] <= 1 for k in program.outputs)
