"""From a model to a `System` on symbols, and from a larger system back to a model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.functions import Function
from umlmc.compiler.symbols import Graph, Value
from umlmc.sde.derivatives.systems import Effect, System
from umlmc.sde.model import composing
from umlmc.sde.model.equation import Equation, usual_spread
from umlmc.sde.model.jump_kinds import JumpFunctions, JumpKind
from umlmc.sde.model.model import Model
from umlmc.sde.model.payoffs import PayoffFunction
from umlmc.sde.problem import PathProblem
from umlmc.sde.programs import State, Variables

TERMS = ("strike", "rate")  # a system's last parameters, after the model's own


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
