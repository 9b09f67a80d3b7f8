"""Choose the system whose mean is a derivative, and make a problem of it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.facts.bounds import edges
from umlmc.compiler.functions import Function
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Value, apply
from umlmc.numerics.jit import Floats
from umlmc.problems import Problem
from umlmc.sde import gradient
from umlmc.sde.payoffs import Named
from umlmc.sde.payoffs.function import PayoffFunction
from umlmc.sde.problem import PathProblem
from umlmc.sde.user.derivatives import systems
from umlmc.sde.user.derivatives.systems import Direction, State, System
from umlmc.sde.user.equation import Equation
from umlmc.sde.user.problem import EquationProblem
from umlmc.sde.user.stepping import Stepper

_MOST_ENTRIES = 2**14  # of the larger system's diffusion. Differences are cheaper beyond
_TERMS = ("strike", "rate")
_ONLY_X0 = "and only a derivative in x0 alone has a weight for that"


class Source(NamedTuple):
    """What is differentiated. `problem` has its arguments, its facts and its differences."""

    problem: PathProblem
    equation: Equation
    start: Floats
    parameters: dict[str, float]
    payoff: PayoffFunction | Named
    dates: Floats


def _named_payoff(named: Named, horizon: float) -> Callable[[list[State], State], State] | None:
    """Its last two parameters are the strike and the rate. None if it is watched between dates."""

    def payoff(states: list[State], p: State) -> State:
        if named.name == "value":
            return [state[0] for state in states]
        gain = named.contract.sign * (sum(state[0] for state in states) / len(states) - p[-2])
        paid = apply("less", 0, gain) if named.style == "digital-" else apply("larger", gain, 0)
        return [apply("exp", -horizon * p[-1]) * paid]

    is_plain = named.style in ("value", "", "digital-", "asian-") and not named.is_continuous
    return payoff if is_plain else None


def _system(source: Source) -> System | None:
    """Its parameters are the user's, and then the `_TERMS`."""
    equation, paying, arguments = source.equation, source.payoff, source.problem.arguments
    motions, count = len(equation.correlation), len(source.parameters)

    def coefficients(t: Value, x: State, p: State) -> State:
        c = equation.coefficients(t, 1.0, p[:count], exactly=True)
        rows = zip(c.drift(x), c.diffusion(x), strict=True)
        return [entry for a, b in rows for entry in (a, *(b.get(k, 0.0) for k in range(motions)))]

    def function(states: list[State], p: State) -> State:
        assert isinstance(paying, PayoffFunction)
        return paying.function([*(value for state in states for value in state), *p[:count]])

    if isinstance(paying, Named):
        payoff = _named_payoff(paying, arguments["horizon"] or float(source.dates[-1]))
        terms = [
            paying.contract.strike,
            0.0 if "rate" in source.parameters else arguments.get("rate", 0.0),
        ]
    else:
        payoff, terms = function if paying.function.program.is_transparent else None, [0.0, 0.0]
    if payoff is None or not equation.is_recorded:
        return None
    values = [*source.parameters.values(), *map(float, terms)]
    return System(source.start.ravel().tolist(), values, motions, coefficients, payoff)


def _moves_a_jump_in_time(system: System, parameter: int) -> bool:
    """No tangent sees that. A difference does, because the mesh moves with it."""
    graph, rows = Graph(), len(system.start)
    inputs = graph.inputs("x", range(1 + len(system.values) + rows))
    program = graph.program(system.coefficients(inputs[0], inputs[-rows:], inputs[1:-rows]))
    reads = program.node_reads()
    return any(f == Flaw.JUMP and {0, 1 + parameter} <= reads[k] for k, f in edges(program).items())


def _direction(source: Source, system: System, wanted: gradient.Direction) -> Direction | None:
    """None if only a difference can follow it."""
    if wanted.name == "x0":
        return Direction(wanted.row or 0, None)
    names, key = [*source.parameters, *_TERMS], wanted.label.removeprefix("d/d")
    if key not in names or _moves_a_jump_in_time(system, names.index(key)):
        return None
    return Direction(None, names.index(key))


def _functions(system: System, dates: int) -> tuple[Function, Function, Function]:
    """The drift, the diffusion and the payoff, with the parameters as constants."""
    graph, rows, width = Graph(), len(system.start), 1 + system.motions
    (t, *x), p = graph.inputs("x", range(1 + rows)), list[Value](system.values)
    entries, timed = system.coefficients(t, x, p), Signature(True, (rows,))
    noises = [entry for k, entry in enumerate(entries) if k % width]
    states = [graph.inputs("x", range(k * rows, (k + 1) * rows)) for k in range(dates)]
    paid = system.payoff(states, p)
    return (
        Function(graph.program(entries[::width]), timed, (rows,)),
        Function(graph.program(noises), timed, (rows, system.motions)),
        Function(graph.program(paid), Signature(False, (dates, rows)), (len(paid),)),
    )


class Derivative(EquationProblem):
    """One output for each name, or row of x0. A payoff with several adds an axis."""

    def __init__(
        self, system: System, source: Source, of: PathProblem, names: tuple[str, ...]
    ) -> None:
        """It is the derivative `of` the source's problem, or of a derivative of that."""
        start, dates, none = np.array(system.start), source.dates, np.empty(0)
        drift, diffusion, paid = _functions(system, len(dates))
        base = source.equation
        equation = Equation(drift, diffusion, start, dates[-1], none, base.correlation, base=base)
        payoff = PayoffFunction(paid, len(dates) if len(dates) > 1 else 0, len(start))
        stepper = Stepper(equation, start, none)
        super().__init__(dates, *stepper.for_function(payoff, dates))
        self.partial_operations = stepper.partial_operations | payoff.partial_operations
        self.system, self.source, self.names, self.of = system, source, names, of
        self.name, self.shape, self.labels = gradient.described(of, names)
        self.arguments, self.maker = of.arguments, partial(_again, of.maker, names)

    @property
    def definition(self) -> dict[str, object]:
        return {"gradient": self.labels, "of": self.source.problem.definition}

    def gradient(self, *names: str) -> Problem:
        return _second(self, names)

    def why_slow(self, beta: float) -> str:
        return gradient.SLOW_BECAUSE


def _again(maker: Any, names: tuple[str, ...], arguments: dict[str, Any]) -> Any:
    return maker(arguments).gradient(*names)


def _weighted(source: Source, system: System) -> System | str:
    """For a derivative in x0 that the payoff's own will not give; or why there is none."""
    if len(system.start) > 1 or system.motions > 1:
        return "and only in the x0 of a scalar SDE can a weight stand in for that"
    if source.dates[0] == 0:
        return "and a weight needs some time before the first date"
    graph, problem = Graph(), source.problem
    t, x = graph.inputs("x", range(2))
    program = graph.program(system.coefficients(t, [x], list(system.values))[1:])
    places, knots = problem.reach()[0].places, problem.knots
    times = np.union1d(knots, np.linspace(0, knots[-1], 33))
    times, places = times[times < source.dates[0]], places[:: 1 + len(times) // 256]
    noises = evaluator(program)(np.reshape(np.meshgrid(times, places), (2, -1)))
    signs = np.sign(noises).reshape(len(places), -1)
    if not (signs * signs[0] > 0).all():
        return "and a weight needs a diffusion that never vanishes"
    if _has_kinked_diffusion(problem):
        return "and a weight needs a diffusion with no kink"
    return systems.with_weight(system, float(source.dates[0]))


def _has_kinked_diffusion(problem: PathProblem) -> bool:
    """Where paths go. Nothing else that has a derivative holds β below 2."""
    return problem.terrain.rate < 2


def _directions(source: Source, system: System, names: Sequence[str]) -> list[Direction] | None:
    found = [
        _direction(source, system, each) for each in gradient.directions(source.problem, names)
    ]
    is_small = len(found) * len(system.start) * system.motions <= _MOST_ENTRIES
    return [each for each in found if each] if is_small and all(found) else None


def first(source: Source, names: tuple[str, ...]) -> Problem:
    """The gradient of the source's problem."""
    problem, system = source.problem, _system(source)
    directions = system and _directions(source, system, names)
    if not (system and directions):
        return gradient.Gradient(problem, names)
    for name in names:
        if reason := problem.terrain.jumps or problem.rough_in.get(name):
            raise gradient.refusal(name, reason)
    is_delta = names == ("x0",) and len(system.start) == system.motions == 1
    if problem.pays_a_jump:
        weighted = _weighted(source, system) if names == ("x0",) else _ONLY_X0
        if not isinstance(weighted, str):
            return Derivative(weighted, source, problem, names)
        if reason := problem.why_rough(names[0]):  # or it was a ramp, which tangents can follow
            raise gradient.refusal(", ".join(names), f"{reason}, {weighted}")
    if is_delta and len(source.dates) == 1 and _has_kinked_diffusion(problem):
        return Derivative(systems.with_shifted_drift(system), source, problem, names)
    pathwise = Derivative(systems.with_tangents(system, directions), source, problem, names)
    if is_delta and pathwise.terrain.has_heavy_pole:  # the slope of a root in the payoff
        weighted = _weighted(source, system)
        if not isinstance(weighted, str):
            return Derivative(weighted, source, problem, names)
    return pathwise


def _second(derivative: Derivative, names: tuple[str, ...]) -> Problem:
    source, firsts = derivative.source, derivative.names
    system, problem = _system(source), source.problem
    assert system is not None
    what = f"{', '.join(firsts)} and then {', '.join(names)}"
    if isinstance(derivative.of, Derivative):
        raise ValueError("there are first and second derivatives, and no third")
    if (directions := _directions(source, system, names)) is None:
        raise ValueError(f"there is no second derivative in {what}: no tangent can follow it")
    if problem.pays_a_jump:
        raise gradient.refusal(what, "the payoff has a jump, and a weight serves only once")
    if derivative.terrain.jumps:
        raise gradient.refusal(what, "the drift or the diffusion has a kink or a root in reach")
    once = derivative.system
    if derivative.pays_a_jump:  # the payoff has a kink, so one derivative is a weight
        if firsts == ("x0",):
            weighted = _weighted(source, system)
        elif names == ("x0",):
            weighted, directions = _weighted(source, system), _directions(source, system, firsts)
        else:
            weighted = _ONLY_X0
        if isinstance(weighted, str):
            raise gradient.refusal(what, f"the payoff has a kink, {weighted}")
        once = weighted
    assert directions is not None
    return Derivative(systems.with_tangents(once, directions), source, derivative, names)
