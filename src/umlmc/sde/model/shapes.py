"""Boundaries, and how far a state is from one. On symbols.

Distance is measured in Lamperti's coordinate, ∫ dx / |b|, where the noise is a standard Brownian
motion. A frozen diffusion would do in the limit, but it misjudges a long step from near the
boundary, and the rare, large differences between levels that follow would skew the estimate.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.bounds import bounds
from umlmc.compiler.functions import Function
from umlmc.compiler.intervals import Interval
from umlmc.compiler.symbols import Graph, Node, Program, Value, apply, is_same, is_zero
from umlmc.sde.programs import State, Variables

# Of a step's noise. The differences only shape the bridge, and their errors vanish with h.
_NUDGE, _WIDE_NUDGE = 2.0**-10, 2.0**-5
_LEAST_SPEED = 1e-100  # so that no distance overflows when it is squared
# Times the speed at a path. A far boundary where the noise is greater still would seem near.
_MOST_SPEED = 4.0
_FARTHEST = 8.0  # deviations of a step, from which an exit is too unlikely for its place to matter
_OVERSHOOT = 2.0**-30  # deviations. It is more than rounding, so `on_exit` never sees x inside

_SIZES = 2.0 ** np.arange(-100, 100, 0.25)  # of the numbers among which a function's zero is sought
_PARTS, _ROUNDS, _MOST_OPEN = 64, 10, 256  # of closing in on it, and cells that may hold it
_TOUCHING = 1e-12  # a value that may be zero but for rounding
_MOST_TRIED = 4  # inner quantities
_GENTLE = {
    "input",
    "constant",
    "add",
    "subtract",
    "multiply",
    "square",
    "absolute",
    "sqrt",
    "log",
    "power",
}

Position = Callable[[Value, Variables], Value]
"""Of a boundary, from t and the numbers."""


class Setting(NamedTuple):
    """What is fixed within one step."""

    h: Value
    v: Variables
    noise: Callable[
        [State], list[State]
    ]  # for each component, its share of each independent motion


def _length(vector: State) -> Value:
    entries = [entry for entry in vector if not is_zero(entry)]
    return (
        abs(entries[0])
        if len(entries) == 1
        else apply("sqrt", sum((each * each for each in entries), 0.0))
    )


def _unit(vector: State) -> State:
    """Its length is 1 even if the vector's is 0, since a midpoint must have its full variance."""
    used = [k for k, entry in enumerate(vector) if not is_zero(entry)] or [0]
    unit: State = [0.0] * len(vector)
    if len(used) == 1:
        unit[used[0]] = apply("select", vector[used[0]] < 0, -1.0, 1.0)
        return unit
    length = _length(vector)
    for k in used:
        unit[k] = apply("select", length > _LEAST_SPEED, vector[k] / length, float(k == used[0]))
    return unit


def _distance(gap: Value, here: Value, there: Value) -> Value:
    """∫ dx / |b| over the `gap`, if |b| is linear between these values: a logarithm's series."""
    inverse = 1 / (here + there + _LEAST_SPEED)
    square = ((here - there) * inverse) ** 2
    return 2 * gap * inverse * (1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7))))


class Flat(NamedTuple):
    """Bounds on component 0. There is at least one."""

    lower: Position | None
    upper: Position | None

    @property
    def sides(self) -> list[int]:
        """For each boundary, +1 if paths are above it, and −1 if below."""
        return [side for side, boundary in zip((1, -1), self, strict=True) if boundary is not None]

    def positions(self, t: Value, v: Variables) -> State:
        found = [boundary(t, v) for boundary in self if boundary is not None]
        if len(found) == 1:
            return found
        middle = 0.5 * (found[0] + found[1])  # where both stay, once they have crossed
        return [apply("smaller", found[0], middle), apply("larger", found[1], middle)]

    def margins(self, t: Value, x: State, v: Variables) -> State:
        """For each boundary, a number that is positive inside."""
        pairs = zip((1, -1), self, strict=True)
        return [side * (x[0] - position(t, v)) for side, position in pairs if position]

    def clamped(self, t: Value, value: Value, v: Variables) -> Value:
        for side, position in zip(self.sides, self.positions(t, v), strict=True):
            value = apply("larger" if side > 0 else "smaller", value, position)
        return value

    def speed(self, at: Setting, x: State) -> Value:
        """How fast the noise moves component 0."""
        return _length(at.noise(x)[0])

    def distances(self, at: Setting, t: Value, x: State) -> State:
        """The diffusion is read only between the boundaries, and is extended beyond by a line."""

        def speed(value: Value) -> Value:
            return self.speed(at, [value, *x[1:]])

        mirrored = 2 * self.clamped(t, x[0], at.v) - x[0]
        inside, distances = speed(self.clamped(t, mirrored, at.v)), []
        for side, position in zip(self.sides, self.positions(t, at.v), strict=True):
            gap, there = x[0] - position if side > 0 else position - x[0], speed(position)
            if is_same(inside, there):
                distances.append(gap * (1 / (there + _LEAST_SPEED)))
            else:
                there = apply("select", there == there, there, inside)  # if it is defined there
                there = apply("smaller", there, _MOST_SPEED * inside)
                beyond = apply("larger", 2 * there - inside, 0.25 * inside)
                distances.append(_distance(gap, apply("select", gap < 0, beyond, inside), there))
        return distances

    def normal(self, at: Setting, t: Value, x: State) -> State:
        """The direction of the noise that leads away from the first boundary."""
        loads = at.noise([self.clamped(t, x[0], at.v), *x[1:]])[0]
        return [self.sides[0] * entry for entry in _unit(loads)]

    def onto(self, at: Setting, t: Value, x: State, boundary: int) -> State:
        return [self.positions(t, at.v)[boundary], *x[1:]]


class Curved(NamedTuple):
    """One boundary, where a function of t, x and the numbers falls to zero."""

    function: Callable[[Value, State, Variables], Value]

    def margins(self, t: Value, x: State, v: Variables) -> State:
        return [self.function(t, x, v)]

    def _slopes(self, at: Setting, t: Value, x: State) -> State:
        """Of the function, along each Brownian motion."""
        nudge, here, slopes = _NUDGE * apply("sqrt", at.h), self.function(t, x, at.v), []
        for column in zip(*at.noise(x), strict=True):
            moved = [old + nudge * by for old, by in zip(x, column, strict=True)]
            slopes.append((self.function(t, moved, at.v) - here) * (1 / nudge))
        return slopes

    def _inwards(self, at: Setting, t: Value, x: State) -> State:
        """The change in x that adds one unit of distance."""
        normal = self.normal(at, t, x)
        return [
            sum((b * n for b, n in zip(each, normal, strict=True)), 0.0) for each in at.noise(x)
        ]

    def speed(self, at: Setting, t: Value, x: State) -> Value:
        """How fast the noise moves the function."""
        return _length(self._slopes(at, t, x))

    def distances(self, at: Setting, t: Value, x: State) -> State:
        """The speed is taken to change at a steady rate on the way, which is exact for a ball."""
        value, here = self.function(t, x, at.v), self.speed(at, t, x)
        nudge = _WIDE_NUDGE * apply("sqrt", at.h)
        further = [old + nudge * by for old, by in zip(x, self._inwards(at, t, x), strict=True)]
        change = (self.speed(at, t, further) - here) * (1 / nudge)
        square = apply("larger", 0.25 * here * here, here * here - 2 * change * value)
        there = apply("smaller", 3 * here, apply("sqrt", square))  # a kink's change is huge
        # Beyond the boundary the diffusion may not be defined, and then only the sign matters.
        total = apply("larger", _LEAST_SPEED, here + there)
        return [2 * value / total]

    def normal(self, at: Setting, t: Value, x: State) -> State:
        return _unit(self._slopes(at, t, x))

    def onto(self, at: Setting, t: Value, x: State, boundary: int) -> State:
        """By the chord method along the noise. The last turn ends just beyond the boundary."""
        inwards, root = self._inwards(at, t, x), apply("sqrt", at.h)
        inverse, most = 1 / (self.speed(at, t, x) + _LEAST_SPEED), _FARTHEST * root
        for turn in range(3):
            distance = self.function(t, x, at.v) * inverse
            if turn == 2:
                distance = distance + 0.5 * abs(distance) + _OVERSHOOT * root
            distance = apply("smaller", apply("larger", distance, -most), most)
            x = [old - distance * by for old, by in zip(x, inwards, strict=True)]
        return x


Shape = Flat | Curved


def _positive_interval(outer: Program, within: Interval) -> tuple[float, float] | None:
    """Where a function of one input is positive, if bounds show that to be one interval.

    Each end is the nearest number at which it is not, or is infinite.
    """
    grid = np.unique(np.concatenate([-_SIZES, [0], _SIZES]).clip(*within))
    low, high, places = grid[:-1], grid[1:], [grid]
    for _ in range(_ROUNDS):
        found = bounds(outer, [Interval(low, high)])[outer.outputs[0]]
        is_open = np.broadcast_to((found.low <= 0) & (found.high > 0), low.shape)
        if is_open.sum() > _MOST_OPEN:
            return None
        ends = np.linspace(low[is_open], high[is_open], _PARTS + 1)
        low, high = np.unique([ends[:-1].ravel(), ends[1:].ravel()], axis=1)
        places.append(ends.ravel())
    grid = np.unique(np.concatenate(places))
    inside = np.flatnonzero(evaluator(outer)(grid[None])[0] > 0)
    if not 0 < len(inside) < len(grid) or np.ptp(inside) >= len(inside):
        return None
    first, last = np.concatenate([[-math.inf], grid, [math.inf]])[[inside[0], inside[-1] + 2]]
    # A cell that is still open elsewhere may hold a zero that the function only touches.
    others = low[~np.isclose(low[:, None], [first, last], 1e-9, 1e-30).any(axis=1)]
    is_touched = len(others) and (np.abs(evaluator(outer)(others[None])) < _TOUCHING).any()
    return None if is_touched else (float(first), float(last))


def _bottlenecks(program: Program, index: int) -> list[int]:
    """The nodes through which alone the inputs reach this one, with the innermost first."""
    reads, front, found = program.node_reads(), {index}, list[int]()
    while front and program.nodes[last := max(front)].operands:
        front = (front - {last}) | {k for k in program.nodes[last].operands if reads[k]}
        if len(front) == 1:
            found += front
    return found[::-1]


def _outer(program: Program, inner: int, index: int) -> Program:
    """The node `index`, as a function of the node `inner`."""
    graph, nodes = Graph(), list(program.nodes)
    nodes[inner] = Node("input", (), ("outer", 0))
    unused = dict.fromkeys((node.label[1] for node in nodes if node.operation == "input"), 1.0)
    given = {"outer": graph.inputs("x", [0]), "x": unused}
    return graph.program(Program(tuple(nodes), (index,)).replay(given))


def _is_gentle(outer: Program) -> bool:
    """Whether it is made as a distance, a ball's function or a logarithm is."""
    reads = outer.node_reads()
    names = [
        node.label.name if node.operation == "routine" else node.operation
        for node in outer.nodes
        if node.operation != "multiply" or all(reads[k] for k in node.operands)
    ]
    is_rough = any(node.operation == "power" for node in outer.nodes)  # x², as a routine, is not
    return (
        not is_rough
        and set(names) <= _GENTLE
        and names.count("square") + names.count("multiply") <= 1
    )


def _margin(program: Program, index: int, values: State, found: list[Interval]) -> Value:
    """It is positive just where this node is. All nodes have these `values`, and bounds."""
    for inner in _bottlenecks(program, index)[:_MOST_TRIED]:
        outer = _outer(program, inner, index)
        if _is_gentle(outer) or not outer.is_transparent:
            break
        if ends := _positive_interval(outer, found[inner]):
            above, below = values[inner] - ends[0], ends[1] - values[inner]
            if math.isinf(ends[0]) or math.isinf(ends[1]):
                return below if math.isinf(ends[0]) else above
            return above * below
    operation, operands, _ = program.nodes[index]
    if operation in ("smaller", "minimum", "larger", "maximum"):
        return apply(operation, *(_margin(program, k, values, found) for k in operands))
    if operation in ("multiply", "divide"):
        for kept, factor in (operands, operands[::-1])[: 1 + (operation == "multiply")]:
            if found[factor].low > 0 and not is_same(
                new := _margin(program, kept, values, found), values[kept]
            ):
                return new
    return values[index]


@lru_cache(maxsize=128)
def unsaturated(function: Function) -> Function:
    """One that is positive in the same places, and whose value is a better guide to distance.

    tanh(50(1 − x)) says nothing of how far 1 is, until x is all but there. So a function of one
    inner quantity is replaced by that quantity's gap to the function's zero: 1 − x.
    """
    graph, program = Graph(), function.program
    if not program.is_transparent:
        return function
    every = program._replace(outputs=tuple(range(len(program.nodes))))
    values = every.replay(graph.inputs("x", range(function.signature.inputs)))
    with np.errstate(all="ignore"):
        margin = _margin(program, program.outputs[0], values, bounds(program))
    if is_same(margin, values[program.outputs[0]]):
        return function
    return Function(graph.program([margin]), function.signature, function.shape)
