"""Choose the system whose mean is a derivative, and make a problem of it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.bounds import edges
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Value
from umlmc.problems import Problem
from umlmc.sde.analysis.form import exponents
from umlmc.sde.analysis.regularity import MATERIAL
from umlmc.sde.derivatives import differences, systems
from umlmc.sde.derivatives.differences import Differences, refusal
from umlmc.sde.derivatives.larger import TERMS, larger_model, system_of
from umlmc.sde.derivatives.systems import Direction, System
from umlmc.sde.problem import PathProblem
from umlmc.sde.schemes.forms.choice import conditional_of
from umlmc.sde.schemes.forms.conditional import Conditional
from umlmc.sde.schemes.scheme import Needs

_MOST_ENTRIES = 2**14  # of the larger system's diffusion. Differences are cheaper beyond
_ONLY_X0 = "and only a derivative in x0 alone has a weight for that"
_ROOTED = (
    "it moves a CIR component for which the Feller condition fails, so paths reach the root at "
    "zero (for a price's delta, multiply that price by a parameter in the payoff)"
)


def _moves_a_break_in_time(system: System, parameter: int) -> bool:
    """No tangent sees that. A difference does, because the mesh moves with it."""
    graph, rows = Graph(), len(system.start)
    inputs = graph.inputs("x", range(1 + len(system.values) + rows))
    program = graph.program(system.coefficients(inputs[0], inputs[-rows:], inputs[1:-rows]))
    reads = program.node_reads()
    return any(f == Flaw.JUMP and {0, 1 + parameter} <= reads[k] for k, f in edges(program).items())


def _direction(
    problem: PathProblem, system: System, wanted: differences.Direction
) -> Direction | None:
    """None if only a difference can follow it."""
    if wanted.name == "x0":
        return Direction(wanted.row or 0)
    model, key = problem.model, wanted.label.removeprefix("d/d")
    own = [k for k, name in enumerate(model.equation.parameters) if name == key]
    # A built-in model's rate is in its drift and in its discount. A user's parameter is not a term.
    if key in TERMS and key in problem.arguments and (not own or model.origin.shares_terms):
        own.append(len(model.values) + TERMS.index(key))
    if not own or any(_moves_a_break_in_time(system, index) for index in own):
        return None
    return Direction(None, tuple(own))


def _directions(
    problem: PathProblem, system: System, names: Sequence[str]
) -> list[Direction] | None:
    found = [_direction(problem, system, each) for each in differences.directions(problem, names)]
    is_small = len(found) * len(system.start) * system.motions <= _MOST_ENTRIES
    return [each for each in found if each] if is_small and all(found) else None


class Derivative(PathProblem):
    """One output for each name, or component of x0. A payoff with several adds an axis."""

    def __init__(self, system: System, of: PathProblem, names: tuple[str, ...]) -> None:
        """`of` is a problem, or a first derivative of one."""
        self.source: PathProblem = of.source if isinstance(of, Derivative) else of
        super().__init__(larger_model(system, self.source.model))
        self.system, self.names, self.before = system, names, of
        self.name, self.shape, self.labels = differences.described(of, names)
        self.recipe = partial(of.gradient, *names)  # type: ignore[assignment]

    @property
    def definition(self) -> dict[str, object]:
        return {"gradient": self.labels, "of": self.source.definition}

    def replace(self, **changes: Any) -> Any:
        return self.before.replace(**changes).gradient(*self.names)

    def gradient(self, *names: str) -> Problem:
        return _second(self, names)

    def why_slow(self, beta: float) -> str:
        return differences.SLOW_BECAUSE


def _has_kinked_diffusion(problem: PathProblem) -> bool:
    """Where paths go. Nothing else that has a derivative holds β below 2."""
    return problem.run.regularity.rate < 2


def _weighted(problem: PathProblem, system: System) -> System | str:
    """For a derivative in x0 that the payoff's own will not give; or why there is none."""
    first_date, report = float(problem.model.dates[0]), problem.run.report
    if len(system.start) > 1 or system.motions > 1:
        return "and only in the x0 of a scalar SDE can a weight stand in for that"
    if first_date == 0:
        return "and a weight needs some time before the first date"
    places, knots = problem.run.state.reach()[0].places, report.timing.mesh.knots
    times = np.union1d(knots, np.linspace(0, knots[-1], 33))
    times, places = times[times < first_date], places[:: 1 + len(times) // 256]
    points, signs = np.reshape(np.meshgrid(times, places), (2, -1)), []
    for values in report.parameter_sets:
        graph = Graph()
        t, x = graph.inputs("x", range(2))
        p: list[Value] = [*values.tolist(), *system.values[len(values) :]]
        noises = evaluator(graph.program(system.coefficients(t, [x], p)[1:]))(points)
        signs.append(np.sign(noises).reshape(len(places), -1))
    if not (np.array(signs) * signs[0][0] > 0).all():
        return "and a weight needs a diffusion that never vanishes"
    if _has_kinked_diffusion(problem):
        return "and a weight needs a diffusion with no kink"
    return systems.with_weight(system, first_date)


def _first(problem: PathProblem, names: tuple[str, ...]) -> Problem:
    """By tangents or a weight, if any can serve."""
    system, model = system_of(problem), problem.model
    directions = system and _directions(problem, system, names)
    if not (system and directions):
        return Differences(problem, names)
    for name in names:
        rough = problem.run.regularity.discontinuity
        if reason := rough or problem.run.report.no_derivative.get(name):
            raise refusal(name, reason)
    is_delta = names == ("x0",) and len(system.start) == system.motions == 1
    if problem.facts.pays_discontinuously:
        weighted = _weighted(problem, system) if names == ("x0",) else _ONLY_X0
        if not isinstance(weighted, str):
            return Derivative(weighted, problem, names)
        if reason := problem.facts.why_rough(names[0]):  # or it was a ramp, which tangents follow
            raise refusal(", ".join(names), f"{reason}, {weighted}")
    if is_delta and len(model.dates) == 1 and not model.jumps and _has_kinked_diffusion(problem):
        return Derivative(systems.with_shifted_drift(system), problem, names)
    pathwise = Derivative(systems.with_tangents(system, directions), problem, names)
    if is_delta and pathwise.run.regularity.has_heavy_pole:  # the slope of a root in the payoff
        weighted = _weighted(problem, system)
        if not isinstance(weighted, str):
            return Derivative(weighted, problem, names)
    return pathwise


def _second(derivative: Derivative, names: tuple[str, ...]) -> Problem:
    problem, firsts = derivative.source, derivative.names
    system, what = system_of(problem), f"{', '.join(firsts)} and then {', '.join(names)}"
    assert system is not None
    if isinstance(derivative.before, Derivative):
        raise ValueError("there are first and second derivatives, and no third")
    if (directions := _directions(problem, system, names)) is None:
        raise ValueError(f"there is no second derivative in {what}: no tangent can follow it")
    for name in problem.run.report.no_derivative.keys() & names:
        raise refusal(name, problem.run.report.no_derivative[name])
    if problem.facts.pays_discontinuously:
        raise refusal(what, "the payoff is discontinuous, and a weight serves only once")
    if derivative.run.regularity.discontinuity:
        raise refusal(what, "the drift or the diffusion has a kink or a root in reach")
    once = derivative.system
    if derivative.facts.pays_discontinuously:  # the payoff has a kink, so one must be a weight
        if firsts == ("x0",):
            weighted = _weighted(problem, system)
        elif names == ("x0",):
            weighted, directions = _weighted(problem, system), _directions(problem, system, firsts)
        else:
            weighted = _ONLY_X0
        if isinstance(weighted, str):
            raise refusal(what, f"the payoff has a kink, {weighted}")
        once = weighted
    assert directions is not None
    return Derivative(systems.with_tangents(once, directions), derivative, names)


def _of_conditional(problem: PathProblem, system: Conditional, names: tuple[str, ...]) -> Problem:
    """No tangent can follow its scheme. A system takes differences, if its draws are smooth."""
    model = problem.model
    fields = [getattr(name, "field", name) for name in model.equation.parameters]
    rooted = ["x0", "horizon", *(fields[k] for k in system.parameters_of_law())]
    rooted = rooted if system.reaches_zero else []
    deciding = [fields[k] for k in exponents(system.form.structure)]
    is_smooth = not problem.facts.pays_discontinuously and {*rooted, *deciding}.isdisjoint(names)
    if model.size > 1 and is_smooth:
        return Differences(problem, names)
    general = problem.altered(uses_form=False)
    if model.size > 1 and general.run.regularity.root_chance > MATERIAL:
        general = general.altered(no_derivative=dict.fromkeys(rooted, _ROOTED))
    return _first(general, names)


def gradient(problem: PathProblem, names: tuple[str, ...]) -> Problem:
    """A built-in model takes differences if it can, since its own scheme is the quickest."""
    model = problem.model
    if problem.run.report.boundaries or problem.scheme.heston:
        return Differences(problem, names)
    if model.is_built_in:
        if names == ("x0",) and model.size == 1 and problem.facts.pays_discontinuously:
            return gradient(problem.altered(scheme=None, is_built_in=False), names)
        return Differences(problem, names)
    if problem.scheme.follows_form and (system := conditional_of(Needs(problem.run.report))):
        return _of_conditional(problem, system, names)
    return _first(problem, names)
