"""Settle the mesh and the events of a compiled problem, and what its paths then meet."""

from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.analysis.regularity import Regularity, combined
from umlmc.sde.analysis.report import Report
from umlmc.sde.analysis.state.report import StateReport
from umlmc.sde.kernels.binding import Compiled
from umlmc.sde.mesh import Mesh, Timing
from umlmc.sde.programs import Roughness
from umlmc.sde.runtime.course import Course
from umlmc.sde.runtime.events import Events
from umlmc.sde.runtime.hooks.likelihoods import Likelihoods, Rows
from umlmc.sde.runtime.hooks.random_inputs import RandomStart
from umlmc.sde.runtime.jumps.sources import Arrangement, arranged
from umlmc.sde.runtime.scouting import lifetimes, states

MOST_STEPS = 2**22  # of one path at the first level that may be used


class Run:
    """Each part is found when it is first needed, since some take scouts."""

    def __init__(self, compiled: Compiled, report: Report) -> None:
        self.compiled, self.report, self._model = compiled, report, report.model

    def _without_jumps(self, timing: Timing) -> Course:
        compiled, events = self.compiled, list[Events]()
        if laws := self._model.laws:
            events.append(RandomStart({compiled.row(name): law for name, law in laws.items()}))
        if names := compiled.scheme.likelihoods:
            events.append(Likelihoods(Rows(*map(compiled.row, names))))
        return Course(compiled, timing, tuple(events))

    @cached_property
    def jumps(self) -> Arrangement:
        def until(time: float) -> Course:
            if self._model.is_endless:
                return self._without_jumps(self.report.timing_until(np.array([time])))
            return self._without_jumps(self.report.timing)

        return arranged(self.compiled, self.report, until)

    def _through(self, dates: Floats, timing: Timing) -> Course:
        """With no path dropped."""
        times = mesh.including(timing.mesh, dates, self.jumps.renewals)
        return self._without_jumps(timing).on(times, *self.jumps.events)

    @cached_property
    def _usual(self) -> Course:
        """For a model with a horizon."""
        if self.compiled.scheme.heston:
            from umlmc.sde.runtime import heston  # few problems need it, and it is slow to import

            driver = heston.Driver(self.compiled, self.report.price_jumps, self._model.dates)
            return Course(self.compiled, driver.timing, drive=driver.simulate)
        return self._through(self._model.dates, self.report.timing)

    def _in_state(self, course: Course, times: Mesh) -> StateReport:
        fixed = self.report.jumps.fixed_times
        seen = cache(partial(states.seen, course, float(times.knots[-1]), fixed))
        return self.report.in_state(times, seen if self._model.has_events else None)

    @cached_property
    def _until_horizon(self) -> StateReport:
        return self._in_state(self._usual, self._usual.timing.mesh)

    @cached_property
    def _of_payoff(self) -> Regularity:
        if (roughness := self.compiled.scheme.roughness) is None:
            return self._until_horizon.of_payoff
        return Regularity(roughness=roughness, is_early_met=roughness == Roughness.EARLY)

    def _dropping(self) -> Course | None:
        """None unless most paths are absorbed early. Paths that branch cannot be dropped."""
        boundaries, report = self._model.boundaries, self.report
        if not (boundaries and boundaries.absorb and report.checks):
            return None
        if self._of_payoff.roughness == Roughness.DISCONTINUOUS:
            return None

        def through(dates: Floats) -> Course:
            return self._through(dates, report.timing_until(dates))

        bare = self._through(np.ones(1), Timing(mesh.through(np.ones(1))))
        weight, fixed = self.compiled.row(boundaries.weight), report.jumps.fixed_times
        scouts = lifetimes.Scouts(bare, weight, float(self._model.dates[-1]), fixed)
        return lifetimes.course(scouts, report.checks.scales(), through, self._model.dates)

    @cached_property
    def course(self) -> Course:
        if dropping := self._dropping():
            return dropping
        timing = self._usual.timing
        if (steps := timing.mesh.stretches << timing.min_level) > MOST_STEPS:
            raise ValueError(
                f"the boundaries are so close that one path needs {steps:.1e} steps to tell them "
                f"apart, and the most is {MOST_STEPS:,}. Move them apart, or shorten the horizon"
            )
        return self._usual

    @cached_property
    def state(self) -> StateReport:
        """For as long as any path is likely to last."""
        if (lived := self.course.lived) is None:
            return self._until_horizon
        kept = replace(self.course, events=self.course.events[:-1])  # the last drops paths
        return self._in_state(kept.on(lived), lived)

    @cached_property
    def regularity(self) -> Regularity:
        parts = [self.report.jumps.regularity, self._of_payoff]
        if not self.compiled.scheme.follows_form:
            parts.insert(1, self.state.of_coefficients)
        return combined(parts)
