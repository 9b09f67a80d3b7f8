"""From a model to a `System` on symbols, and from a larger system back to a model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.facts.bounds import edges, open_edges
from umlmc.compiler.functions import Function
from umlmc.compiler.intervals import EVERYTHING, Interval
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Value
from umlmc.sde.derivatives.request import Direction, Request, Unbiased
from umlmc.sde.derivatives.systems import Effect, Seed, System, moved_rows
from umlmc.sde.model import composing
from umlmc.sde.model.equation import Equation, usual_spread
from umlmc.sde.model.jump_kinds import JumpFunctions, JumpKind
from umlmc.sde.model.model import Model
from umlmc.sde.model.payoffs import PayoffFunction
from umlmc.sde.problem import PathProblem
from umlmc.sde.programs import State, Variables

TERMS = ("strike", "rate")  # a system's last parameters, after the model's own
# Of the tangents: their components, and the entries of their diffusion. Differences are cheaper
# beyond, since they analyse and compile nothing larger than the problem.
_MOST_ROWS, _MOST_ENTRIES = 2**7, 2**14
_BESIDE = 2.0**-40  # of a parameter: so near to an edge, it is on it


def system_of(problem: PathProblem) -> System | None:
    """None if some function has no tangent, or the payoff looks between the dates."""
    model, structure = problem.model, problem.run.report.structure
    count, motions = len(model.values), structure.motions
    functions = [getattr(model.payoff, "function", None)]
    functions += [each for kind in model.jumps for each in kind.functions[1:]]
    is_recorded = all(each.program.is_transparent for each in functions if each)
    if model.is_monitored or not (is_recorded and structure.is_recorded):
        return None

    def coefficients(t: Value, x: State, p: State) -> State:
        c = structure.coefficients(t, 1.0, p[:count], exactly=True)
        rows = zip(c.drift(x), c.diffusion(x), strict=True)
        return [entry for a, b in rows for entry in (a, *(b.get(k, 0.0) for k in range(motions)))]

    def payoff(states: list[State], p: State) -> State:
        terms = {**model.terms, **dict(zip(TERMS, p[count:], strict=True))}
        return composing.paid(model.payoff, states, Variables(states[-1], p[:count], terms))

    def effect(kind: JumpKind) -> Effect:
        return lambda t, x, z, p: kind.functions.changes(t, x, z, p[:count])

    values = [*model.values.tolist(), *(model.terms.get(name, 0.0) for name in TERMS)]
    effects = tuple(map(effect, model.jumps))
    return System(model.start.tolist(), values, motions, coefficients, payoff, effects)


def _hidden_from_tangents(system: System, dates: int) -> set[int]:
    """The parameters that move a break in time, or that sit on a kink, a step or a root."""
    graph, rows, count = Graph(), len(system.start), len(system.values)
    inputs = graph.inputs("x", range(count + 2 + dates * rows))
    p, (t, z), x = inputs[:count], inputs[count : count + 2], inputs[count + 2 :]
    coefficients = system.coefficients(t, x[:rows], p)
    program = graph.program(coefficients)
    reads, found = program.node_reads(), set[int]()
    for node, flaw in edges(program).items():
        found |= reads[node] if flaw == Flaw.JUMP and count in reads[node] else set()

    paid = system.payoff([x[k : k + rows] for k in range(0, len(x), rows)], p)
    changes = [change for effect in system.effects for change in effect(t, x[:rows], z, p)]
    program = graph.program([*coefficients, *paid, *changes])
    room = _BESIDE * np.abs(system.values) + 1e-300
    box = [Interval(v - r, v + r) for v, r in zip(system.values, room, strict=True)]
    reads = program.node_reads()
    for node in open_edges(program, box + [EVERYTHING] * (2 + len(x)), range(count)):
        read = {index for k in program.nodes[node].deciding for index in reads[k]}
        found |= read if max(read, default=0) < count else set()
    return found


def _seed(problem: PathProblem, wanted: Direction) -> Seed | None:
    if wanted.name == "x0":
        return Seed(wanted.row or 0)
    model, key = problem.model, wanted.label.removeprefix("d/d")
    own = [k for k, name in enumerate(model.equation.parameters) if name == key]
    # A built-in model's rate is in its drift and in its discount. A user's parameter is not a term.
    if key in TERMS and key in problem.arguments and (not own or model.origin.shares_terms):
        own.append(len(model.values) + TERMS.index(key))
    return Seed(None, tuple(own)) if own else None


def seeds_of(problem: PathProblem, system: System, wanted: Sequence[Direction]) -> list[Seed]:
    """Empty unless tangents can follow every direction, and are not too many."""
    found = [seed for each in wanted if (seed := _seed(problem, each))]
    if len(found) < len(wanted):
        return []
    moved = {index for seed in found for index in seed.parameters}
    if moved and moved & _hidden_from_tangents(system, len(problem.model.dates)):
        return []
    rows = sum(map(len, moved_rows(system, found)))
    is_small = rows <= max(_MOST_ROWS, 2 * len(system.start))
    return found if is_small and rows * system.motions <= _MOST_ENTRIES else []


def larger_model(system: System, model: Model) -> Model:
    """It has the random inputs and the jumps of `model`. Its other numbers are constants."""
    random, size, dates = list(model.random_parameters), len(system.start), len(model.dates)
    names = tuple(model.equation.parameters[index] for index in random)

    def recorded(
        outputs: Callable[[State, State], State], signature: Signature, *shape: int
    ) -> Function:
        """`outputs` takes the inputs before the parameters, and all of the system's parameters."""
        graph, own = Graph(), signature.inputs - len(names)
        inputs, p = graph.inputs("x", range(signature.inputs)), State(system.values)
        for index, symbol in zip(random, inputs[own:], strict=True):
            p[index] = symbol
        found = outputs(inputs[:own], p)
        return Function(graph.program(found), signature, shape or (len(found),))

    def drifts(inputs: State, p: State) -> State:
        return system.coefficients(inputs[0], inputs[1:], p)[:: 1 + system.motions]

    def noises(inputs: State, p: State) -> State:
        entries = enumerate(system.coefficients(inputs[0], inputs[1:], p))
        return [entry for k, entry in entries if k % (1 + system.motions)]

    def paid(inputs: State, p: State) -> State:
        return system.payoff([inputs[k * size : (k + 1) * size] for k in range(dates)], p)

    def jumps(kind: JumpKind, effect: Effect) -> JumpKind:
        rate = recorded(lambda i, p: [kind.rate(i[0], i[1 : 1 + model.size], p)], timed)
        moves = recorded(lambda i, p: effect(i[0], i[1:-1], i[-1], p), timed._replace(sized=True))
        return replace(kind, functions=JumpFunctions(kind.functions.rate and rate, None, moves))

    timed, base = Signature(True, (size,), names), model.equation
    drift, diffusion = recorded(drifts, timed), recorded(noises, timed, size, system.motions)
    start, values, horizon = np.array(system.start), model.values[random], float(model.dates[-1])
    first = np.concatenate([[0], start, values])[:, None]
    spread = usual_spread(start, drift.evaluate(first), diffusion.evaluate(first), horizon)
    equation = Equation(
        drift, diffusion, base.correlation, names, start, values, horizon, spread, base=base
    )
    function = recorded(paid, Signature(False, (dates, size), names))
    payoff = PayoffFunction(function, dates if dates > 1 else 0, size)
    kinds = tuple(map(jumps, model.jumps, system.effects))
    return Model(
        model.origin, equation, start, values, model.dates, payoff, {}, model.laws, None, kinds
    )


class Derivative(Unbiased, PathProblem):
    """The mean of a larger `system`, which was made from `model`."""

    def __init__(self, system: System, model: Model, request: Request) -> None:
        PathProblem.__init__(self, larger_model(system, model))
        self.system = system
        self.answer(request)
        self.recipe = partial(_again, request.problem, request.orders)

    def has_heavy_pole(self) -> bool:
        """Whether the payoff has no variance, as the slope of a square root has not."""
        payoff = self.model.payoff
        assert isinstance(payoff, PayoffFunction)
        program = payoff.function.program
        may_have = not {Flaw.POLE, Flaw.ROOT}.isdisjoint(edges(program).values())
        return may_have and self.run.regularity.has_heavy_pole


def _again(problem: PathProblem, orders: Sequence[Sequence[str]]) -> Any:
    found: Any = problem
    for names in orders:
        found = found.gradient(*names)
    return found
