"""The unbiased methods for a derivative, which are tried in order, and then the fallback.

A method returns None if it cannot serve every name that is asked for.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.symbols import Graph, Value
from umlmc.problems import Problem
from umlmc.sde.analysis.form import exponents
from umlmc.sde.analysis.regularity import MATERIAL
from umlmc.sde.derivatives import systems
from umlmc.sde.derivatives.differences import Differences
from umlmc.sde.derivatives.larger import Derivative, seeds_of, system_of
from umlmc.sde.derivatives.quotients import Quotients
from umlmc.sde.derivatives.request import Request
from umlmc.sde.derivatives.systems import Seed, System
from umlmc.sde.problem import PathProblem
from umlmc.sde.schemes.forms.choice import conditional_of
from umlmc.sde.schemes.forms.conditional import Conditional
from umlmc.sde.schemes.scheme import Needs

_SMOOTH_IN = {"x0", "strike", "rate"}  # a model's scheme may have kinks in its other arguments
_DELTA = ("x0",)


class _Case:
    """What the methods ask about a request. Each part is found when it is first needed."""

    def __init__(self, request: Request) -> None:
        self.request, self.problem, self.orders = request, request.problem, request.orders

    @cached_property
    def conditional(self) -> Conditional | None:
        """If a CIR or lognormal component has a scheme of its own, which no tangent can follow."""
        problem = self.problem
        is_typed = problem.scheme.follows_form and not problem.model.is_built_in
        return conditional_of(Needs(problem.run.report)) if is_typed else None

    def _arguments(self, indices: Sequence[int] | set[int]) -> set[str]:
        names = self.problem.model.equation.parameters
        return {getattr(names[index], "field", names[index]) for index in indices}

    @cached_property
    def moves_a_root(self) -> bool:
        """Whether a name moves a CIR component for which the Feller condition fails."""
        if not (self.conditional and self.conditional.reaches_zero):
            return False
        moving = {"x0", "horizon", *self._arguments(self.conditional.parameters_of_law())}
        return bool(moving & self.request.names)

    @cached_property
    def moves_the_form(self) -> bool:
        found = self.conditional and self._arguments(exponents(self.conditional.form.structure))
        return bool(found and found & self.request.names)

    @cached_property
    def general(self) -> PathProblem:
        """The problem by a general scheme, as its tangents would be."""
        if self.problem.model.is_built_in:
            return _Case(Request(self._typed(), self.orders)).general
        return self.problem.altered(uses_form=False) if self.conditional else self.problem

    def _typed(self) -> PathProblem:
        return self.problem.altered(scheme=None, is_built_in=False)

    @cached_property
    def system(self) -> System | None:
        """None unless the state moves continuously with every name."""
        model = self.problem.model
        # A scalar model gains from a general scheme only where a weight may serve.
        may_weigh = self.request.is_second or self.problem.facts.pays_discontinuously
        if model.is_built_in and (model.size > 1 or not may_weigh):
            return None
        met, report = self.general.run.regularity, self.general.run.report
        if met.discontinuity or self.request.names & report.no_derivative.keys():
            return None
        if self.moves_a_root and met.root_chance > MATERIAL:
            return None
        return system_of(self.general)

    @cached_property
    def seeds(self) -> list[list[Seed]]:
        """For each order; or for none, if tangents cannot follow every name."""
        system = self.system
        found = [seeds_of(self.general, system, axis) for axis in self.request.axes if system]
        return found if all(found) else []

    @property
    def has_kinked_diffusion(self) -> bool:
        """Where paths go. Nothing else that has a derivative holds β below 2."""
        return self.general.run.regularity.rate < 2

    def made(self, system: System) -> Derivative:
        return Derivative(system, self.general.model, self.request)

    @cached_property
    def pathwise(self) -> Derivative | None:
        """The first derivatives by tangents, if the payoff is continuous."""
        if not (self.system and self.seeds) or self.general.facts.pays_discontinuously:
            return None
        firsts = Request(self.problem, self.orders[:1])
        tangents = systems.with_tangents(self.system, self.seeds[0])
        return Derivative(tangents, self.general.model, firsts)


def _tiny_differences(case: _Case) -> Problem | None:
    request, facts = case.request, case.problem.facts
    if any(map(facts.why_rough, request.names)) or case.moves_a_root or case.moves_the_form:
        return None
    if request.is_second and not (facts.is_smooth and request.names <= _SMOOTH_IN):
        return None
    return Differences.of(request)


def _by_its_own_scheme(case: _Case) -> Problem | None:
    """Differences, for a model or a recognised form, whose own scheme is the quickest."""
    problem = case.problem
    is_special = problem.model.is_built_in or (problem.model.size > 1 and case.conditional)
    return (
        _tiny_differences(case) if is_special and not problem.facts.pays_discontinuously else None
    )


def _by_a_shifted_drift(case: _Case) -> Problem | None:
    """For the delta of a scalar SDE whose diffusion has a kink."""
    system, model = case.system, case.problem.model
    if case.orders != (_DELTA,) or not system or (model.size, system.motions) != (1, 1):
        return None
    if len(model.dates) > 1 or model.jumps or case.general.facts.pays_discontinuously:
        return None
    return case.made(systems.with_shifted_drift(system)) if case.has_kinked_diffusion else None


def _by_tangents(case: _Case) -> Problem | None:
    """For a continuous payoff; and for a second derivative, one with no kink either."""
    if not (found := case.pathwise):
        return None
    if case.request.is_second:
        if found.run.regularity.discontinuity or found.facts.pays_discontinuously:
            return None
        found = case.made(systems.with_tangents(found.system, case.seeds[1]))
    return None if found.has_heavy_pole() else found


def _never_vanishes(problem: PathProblem, system: System) -> bool:
    """Of the diffusion, wherever paths go before the first date."""
    report, first_date = problem.run.report, problem.model.dates[0]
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
    return bool((np.array(signs) * signs[0][0] > 0).all())


def _by_a_weight(case: _Case) -> Problem | None:
    """For the x0 of a scalar SDE, whatever the payoff. It serves once, and tangents do the rest."""
    if _DELTA not in case.orders or not (system := case.system):
        return None
    first_date = float(case.problem.model.dates[0])
    if (len(system.start), system.motions) != (1, 1) or not first_date:
        return None
    if case.has_kinked_diffusion or not _never_vanishes(case.general, system):
        return None
    weighted = systems.with_weight(system, first_date)
    if not case.request.is_second:
        return case.made(weighted)
    if not case.pathwise or case.pathwise.run.regularity.discontinuity:
        return None
    found = case.made(systems.with_tangents(weighted, case.seeds[case.orders[0] == _DELTA]))
    return None if found.has_heavy_pole() else found


def _by_differences(case: _Case) -> Problem | None:
    """For what has no tangents. Where those have failed, differences would fail alike."""
    return None if case.pathwise else _tiny_differences(case)


_METHODS: tuple[Callable[[_Case], Problem | None], ...] = (
    _by_its_own_scheme,
    _by_a_shifted_drift,
    _by_tangents,
    _by_a_weight,
    _by_differences,
)


def answered(request: Request) -> Problem:
    problem, _ = request.problem, request.axes  # which checks the names
    # A bridge watches a boundary between the steps, and its derivative has β ≤ 1.
    if not (problem.run.report.boundaries or problem.scheme.heston):
        case = _Case(request)
        for method in _METHODS:
            if found := method(case):
                return found
    return Quotients(request)


def gradient(problem: PathProblem, names: tuple[str, ...]) -> Problem:
    return answered(Request(problem, (names,)))
