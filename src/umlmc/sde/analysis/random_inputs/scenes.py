"""A model's functions, each set up to be read along one input while the others stand still."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from umlmc.compiler.functions import Function
from umlmc.compiler.symbols import Graph, Program, Symbol, Value
from umlmc.numerics.jit import Floats
from umlmc.sde.laws.search import features
from umlmc.sde.model.jump_kinds import JumpKind
from umlmc.sde.model.model import Model
from umlmc.sde.model.payoffs import PayoffFunction
from umlmc.sde.programs import State

PAYOFF, ON_EXIT = "the payoff", "on_exit"
RATE, EFFECT = "the rate of the jumps", "the effect of the jumps"
# The two usual points. A function may vanish at the start, or at a round number.
_TIMES = np.array([[0.371], [0.709]])  # of the horizon
_MOVES = np.array([[1e-3], [0.93]])  # of each component's spread
_NORMALS = np.array([[0.11], [0.67]])  # behind a draw


class Scene(NamedTuple):
    """Its inputs are the function's own and then the parameters, of which it reads random ones."""

    name: str
    program: Program
    points: Floats  # (2, inputs)
    first_parameter: int

    @property
    def is_on_the_mesh(self) -> bool:
        """Whether its first input is a time, at which the steps read it."""
        return self.name not in (PAYOFF, EFFECT)

    def steep_reads(self, index: int) -> list[frozenset[int]]:
        """The inputs of each node that may be discontinuous or steep in this one."""
        program, reads = self.program, self.program.node_reads()
        deciding = (program.nodes[k].deciding for k in features(program))
        every = (frozenset[int]().union(*(reads[k] for k in each)) for each in deciding)
        return [read for read in every if index in read]

    def outputs(self, index: int, value: Value) -> State:
        """At each usual point in turn, but for this value of one input."""
        found = State()
        for point in self.points.tolist():
            point[index] = value
            found += self.program.replay(point)
        return found

    def signals(self, index: int, value: Value) -> State:
        """What it works out from that input alone. This is the same at every point."""
        program, reads = self.program, self.program.node_reads()
        mixed = (node for node, read in zip(program.nodes, reads, strict=True) if len(read) > 1)
        used = dict.fromkeys([*program.outputs, *(k for node in mixed for k in node.operands)])
        alone = program._replace(outputs=tuple(k for k in used if reads[k] == {index}))
        point = self.points[0].tolist()
        point[index] = value
        return alone.replay(point)


def of_one_number(outputs: Callable[[Value], State]) -> Program | None:
    """Those that depend on the number. None if the number itself says as much as they do."""
    graph = Graph()
    (number,) = graph.inputs("x", [0])
    varying = {each.index: each for each in outputs(number) if isinstance(each, Symbol)}
    program = graph.program([*varying.values()])
    return program if len(program.nodes) > 1 else None


def _scene(name: str, model: Model, own: Floats, outputs: Callable[[State], State]) -> Scene:
    graph, first = Graph(), own.shape[1]
    inputs, p = graph.inputs("x", range(first)), model.values.tolist()
    values = np.tile(model.values, (2, 1))
    for index, law in model.random_parameters.items():
        (p[index],), values[:, index] = graph.inputs("x", [first + index]), law.at(_NORMALS[:, 0])
    return Scene(name, graph.program(outputs([*inputs, *p])), np.hstack([own, values]), first)


def _times_and_states(model: Model) -> Floats:
    equation = model.equation
    return np.hstack([_TIMES * equation.usual_horizon, model.start + _MOVES * equation.spread])


def of_effect(model: Model, kind: JumpKind) -> Scene:
    """Of t, the components, and a draw of the kind's law."""
    own, last = np.hstack([_times_and_states(model), kind.law.at(_NORMALS)]), 1 + model.size
    if kind.times is not None and len(kind.times):
        own[:, 0] = kind.times[[0, len(kind.times) // 2]]

    def changes(inputs: State) -> State:
        return kind.functions.changes(inputs[0], inputs[1:last], inputs[last], inputs[last + 1 :])

    return _scene(EFFECT, model, own, changes)


def of_rate(model: Model, rate: Function) -> Scene:
    return _scene(RATE, model, _times_and_states(model), rate)


def _listed(model: Model) -> Iterator[tuple[str, object, Floats]]:
    """Each may be a function, which takes these inputs before the parameters."""
    both, payoff = _times_and_states(model), model.payoff
    yield "the drift", model.equation.drift, both
    yield "the diffusion", model.equation.diffusion, both
    if isinstance(payoff, PayoffFunction):
        states = np.tile(both[:, 1 : 1 + payoff.width], payoff.dates or 1)
        yield PAYOFF, payoff.function, states
    if boundaries := model.boundaries:
        yield ON_EXIT, boundaries.on_exit, both
        for given in (boundaries.absorb, boundaries.reflect):
            for each in given if isinstance(given, tuple) else (given,):
                yield "a boundary", each, both[:, :1] if isinstance(given, tuple) else both


def of_parameters(model: Model) -> list[Scene]:
    """All the functions that may be discontinuous or steep in a random parameter."""
    if not model.random_parameters:
        return []
    found = [
        _scene(name, model, own, function)
        for name, function, own in _listed(model)
        if isinstance(function, Function) and function.signature.parameters
        if features(function.program)
    ]
    for kind in model.jumps:
        found.append(of_effect(model, kind))
        found += [of_rate(model, kind.functions.rate)] if kind.functions.rate else []
    return found


def paid_after(model: Model, moves: Floats) -> Floats:
    """How far the payoff moves if every component has moved so from the start: (outputs, moves)."""
    payoff = model.payoff
    if model.boundaries or not isinstance(payoff, PayoffFunction):
        return np.abs(moves)[None]
    start = np.tile(model.start[: payoff.width], payoff.dates or 1)
    states = start[:, None] + np.append(0, moves)
    values = np.repeat(model.values[:, None], states.shape[1], axis=1)
    try:
        paid = payoff.function.evaluate(np.vstack([states, values]))
    except (IndexError, ArithmeticError, ValueError):  # unrecorded code may raise, so far out
        return np.abs(moves)[None]
    with np.errstate(all="ignore"):
        gaps: Floats = np.abs(paid[:, 1:] - paid[:, :1])
    return gaps
