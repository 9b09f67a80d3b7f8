"""All that can be told of a model from its functions, with nothing drawn."""

import math
from functools import cached_property

import numpy as np

from umlmc.compiler.facts.bounds import partial_operations
from umlmc.compiler.functions import Function
from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.analysis import timing
from umlmc.sde.analysis.boundaries import geometry
from umlmc.sde.analysis.boundaries.checks import BoundaryChecks, Verdict
from umlmc.sde.analysis.form import Case, Form, form_of
from umlmc.sde.analysis.jumps import JumpAnalysis, PriceJump
from umlmc.sde.analysis.random_inputs import ranges
from umlmc.sde.analysis.random_inputs.draws import Draws
from umlmc.sde.analysis.state.report import Seen, StateReport
from umlmc.sde.analysis.structure import structure_of
from umlmc.sde.mesh import Mesh, Timing
from umlmc.sde.model.model import Model
from umlmc.sde.model.payoffs import PayoffFunction
from umlmc.sde.programs import Roughness


class Report:
    """Each part is worked out when it is first needed."""

    def __init__(self, model: Model) -> None:
        self.model, self.structure = model, structure_of(model.equation)
        self.draws = Draws(model)
        self.jumps = JumpAnalysis(model, self.draws)
        self.boundaries = model.boundaries or model.barrier
        self.checks = self.boundaries and BoundaryChecks(self.boundaries, model, self.structure)

    @cached_property
    def parameter_sets(self) -> list[Floats]:
        """Functions are searched at each: the medians first, then all others or some far ones."""
        medians = self.model.values
        if every := ranges.every_value(self.model):
            return [medians, *(each for each in every if (each != medians).any())]
        far = ranges.far_values(self.model)
        return [medians, *far, *self.draws.unusual_values()]

    # The form.

    def _case(self, roams: bool) -> Case:
        model, random = self.model, frozenset(self.model.random_parameters)
        horizon = 1.0 if model.is_endless else float(model.dates[-1])
        return Case(model.start, model.values, horizon, lambda: self.timing, roams, random)

    @cached_property
    def price_jumps(self) -> tuple[PriceJump, ...]:
        """All the jumps, if they only scale a price. They then leave the form as it is."""
        if not (self.model.jumps and self.structure.is_recorded) or self.model.boundaries:
            return ()
        return self.jumps.of_a_price(form_of(self.structure, self._case(roams=False)))

    @cached_property
    def case(self) -> Case:
        is_moved = self.model.has_events and not self.price_jumps
        return self._case(roams=is_moved or bool(self.model.boundaries))

    @cached_property
    def form(self) -> Form | None:
        if self.structure.is_recorded and self.model.uses_form:
            return form_of(self.structure, self.case)
        return None

    # Time.

    def _surveyed_rates(self) -> list[int]:
        """Candidates follow a rate of t alone exactly. Any other is read only now and then."""
        reads = map(self.jumps.rate_reads, range(len(self.model.jumps)))
        is_endless = self.model.is_endless
        return [k for k, read in enumerate(reads) if "t" in read and ("x" in read or is_endless)]

    def _timings(self, values: Floats, dates: Floats) -> list[Timing]:
        """The coefficients' first. A function may vanish at the start, so it is read beside it."""
        start, spread = self.model.start, self.model.equation.spread
        near = start + 1e-3 * np.where(start == 0, spread, np.minimum(spread, np.abs(start)))
        programs = self.structure.programs(values) if self.structure.is_timed else {}
        found = [timing.survey(programs, near, dates) if programs else Timing(mesh.through(dates))]
        if self.checks and self.model.boundaries:
            programs = geometry.programs(self.model.boundaries, self.model, values)
            found.append(timing.survey(programs, start, dates))
            shapes = (programs[name] for name in self.model.boundaries.shapes)
            if any(0 in read for each in shapes for read in each.reads()):
                found[1] = geometry.straightened(found[1], self.checks.distances_in_time(), dates)
        for index in self._surveyed_rates():
            rate = {"rate": self.jumps.rate_program(index, values)}
            found.append(Timing(timing.survey(rate, near, dates).mesh))
        return found

    def _over_ranges(self, dates: Floats) -> list[Timing]:
        """A random parameter is read as one more component, so no value of it hides a pulse."""
        random = self.model.random_parameters
        timed = (
            scene
            for scene in self.draws.scenes
            if scene.is_on_the_mesh and scene.steep_reads(0)
            if any(scene.steep_reads(scene.first_parameter + index) for index in random)
        )
        surveys = (timing.survey({s.name: s.program}, s.points[0, 1:], dates) for s in timed)
        return [Timing(each.mesh, each.min_level, steady=True) for each in surveys]

    def _is_time_random(self) -> bool:
        model = self.model
        if ranges.every_value(model):  # each time that they can set has its own knot
            return False
        parts = (part for each in (model.boundaries or ())[:3] for part in _parts(each))
        rates = (model.jumps[index].functions.rate for index in self._surveyed_rates())
        functions = (model.equation.drift, model.equation.diffusion, *parts, *rates)
        timed = (each for each in functions if isinstance(each, Function))
        return any(ranges.moves_in_time(each, model.random_parameters) for each in timed)

    def timing_until(self, dates: Floats) -> Timing:
        """The mesh through these dates that follows every function, at every set of parameters."""
        each = [timing.merged(self._timings(v, dates), dates) for v in self.parameter_sets]
        if len(each) > 1 and self._is_time_random():
            every = [ranges.anywhere_in_time(found, dates) for found in each]
            found = every[0]._replace(min_level=max(one.min_level for one in every))
        else:
            found = timing.merged([*each, *self._over_ranges(dates)], dates)
        return found._replace(mesh=mesh.including(found.mesh, dates, self.jumps.fixed_times))

    @cached_property
    def timing(self) -> Timing:
        """For a model with a horizon."""
        found = self.timing_until(self.model.dates)
        if self.checks and self.model.boundaries:
            ratio = float(np.diff(found.mesh.knots).max()) / self.checks.longest_step()
            level = math.ceil(math.log2(max(ratio, 1)))
            return found._replace(min_level=max(found.min_level, level))
        return found

    @cached_property
    def lands_on_a_date(self) -> bool:
        """Whether a jump, or a move of a boundary, may put a path beyond it just as it is read."""
        model = self.model
        if self.jumps.come_on_a_date():
            return True
        if not model.boundaries or model.is_endless:
            return False
        for values in self.parameter_sets:
            programs = geometry.programs(model.boundaries, model, values)
            for margins in (programs[name] for name in model.boundaries.shapes):
                if any(0 in read for read in margins.reads()):
                    times = self.timing.mesh.knots[1:][self.timing.mesh.dates >= 0]
                    if geometry.moves_on_a_date(margins, model, times):
                        return True
        return False

    # The state.

    @cached_property
    def verdict(self) -> Verdict:
        """On whether the boundaries leave β above 1."""
        is_scalar_option = self.model.barrier and self.model.size == 1
        return self.checks.verdict() if self.checks and not is_scalar_option else Verdict()

    def in_state(self, times: Mesh, seen: Seen | None = None) -> StateReport:
        """For paths that last as long as this mesh, of which scouts may have `seen` some."""
        is_scaled = bool(self.price_jumps)
        return StateReport(self.model, self.structure, self.parameter_sets, times, seen, is_scaled)

    @cached_property
    def has_early_discontinuity(self) -> bool:
        """In a payoff function."""
        payoff = self.model.payoff
        if not isinstance(payoff, PayoffFunction) or payoff.dates < 2:
            return False
        if not payoff.may_be_discontinuous:
            return False
        return self.in_state(self.timing.mesh).of_payoff.roughness == Roughness.EARLY

    # What is left for the user to know.

    def _functions(self) -> list[Function]:
        payoff, equation = self.model.payoff, self.model.equation
        paid = [payoff.function] if isinstance(payoff, PayoffFunction) else []
        return [equation.drift, equation.diffusion, *paid]

    @cached_property
    def partial_operations(self) -> set[str]:
        """Those of the payoff that may give NaN."""
        return {name for each in self._functions()[2:] for name in partial_operations(each.program)}

    @cached_property
    def no_derivative(self) -> dict[str, str]:
        """The arguments in which a path does not move continuously, and why."""
        model, names = self.model, self.model.equation.parameters
        switching = ranges.switching(self._functions(), names, model.random_parameters)
        found = dict.fromkeys(switching, "it moves a jump that a random parameter sets")
        found |= self.jumps.no_derivative()
        random = [names[index] for index in model.random_parameters]
        random += ["x0"] if len(model.laws) > len(random) else []
        found |= dict.fromkeys(random, "it is random; write it as a parameter plus a random one")
        # An array is differentiated as a whole, and so by its own name.
        fields = {getattr(name, "field", name): why for name, why in found.items()}
        return fields | dict(model.no_derivative)


def _parts(given: object) -> tuple[object, ...]:
    return given if isinstance(given, tuple) else (given,)


def analyse(model: Model) -> Report:
    report = Report(model)
    if report.checks and model.boundaries:  # an option's barrier may be passed from the start
        report.checks.check()
    return report
