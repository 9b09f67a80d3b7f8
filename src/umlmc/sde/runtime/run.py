"""Settle the mesh and the events of a compiled problem, and what its paths then meet."""

import math
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.analysis.boundaries.checks import Scales
from umlmc.sde.analysis.boundaries.exits import Exits, Lives, RareExit
from umlmc.sde.analysis.regularity import Regularity, combined
from umlmc.sde.analysis.report import Report
from umlmc.sde.analysis.state.report import StateReport
from umlmc.sde.kernels.binding import Compiled
from umlmc.sde.mesh import Mesh, Timing
from umlmc.sde.model.payoffs import EXIT_CDF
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

    @cached_property
    def _scouts(self) -> lifetimes.Scouts:
        assert self._model.boundaries is not None
        bare = self._through(np.ones(1), Timing(mesh.through(np.ones(1))))
        weight, fixed = (
            self.compiled.row(self._model.boundaries.weight),
            self.report.jumps.fixed_times,
        )
        return lifetimes.Scouts(bare, weight, float(self._model.dates[-1]), fixed)

    @cached_property
    def _scales(self) -> Scales | None:
        """If there is an absorbing boundary."""
        boundaries, checks = self._model.boundaries, self.report.checks
        return checks.scales() if boundaries and boundaries.absorb and checks else None

    @cached_property
    def _ages(self) -> lifetimes.Ages | None:
        """None unless most paths are absorbed early. Paths that branch cannot be dropped."""
        if not self._scales or self._of_payoff.roughness == Roughness.DISCONTINUOUS:
            return None
        # Dropping shifts the noise of other paths, so a fit to this distribution would be rough.
        if getattr(self._model.payoff, "name", "") == EXIT_CDF:
            return None
        return lifetimes.ages(self._scouts, self._scales, float(self._model.dates[-1]))

    def _dropping(self, steered: float = 0.0) -> Course:
        def through(dates: Floats) -> Course:
            return self._through(dates, self.report.timing_until(dates))

        assert self._ages is not None
        assert self._scales is not None
        course = lifetimes.suited(self._scouts, self._ages, through, self._model.dates, steered)
        level = math.ceil(math.log2(max(self._ages.step / self._scales.longest_step, 1)))
        self._check_steps(int(course.lifetime or 1) << level)
        timing = course.timing._replace(min_level=max(course.timing.min_level, level))
        return replace(course, timing=timing)

    def _check_steps(self, steps: int) -> None:
        """Of one path, at the first level that may be used."""
        if steps <= MOST_STEPS:
            return
        checks, needs = self.report.checks, f"one path needs {steps:.1e} steps"
        if checks and checks.longest_trusted_step() <= checks.longest_step() < math.inf:
            raise ValueError(
                f"absorb levels off so near its zero that {needs} to find the boundary, and the "
                f"most is {MOST_STEPS:,}. Write a function that grows with the distance, as "
                "1 - x does"
            )
        raise ValueError(
            f"the boundaries are so close that {needs} to tell them apart, and the most is "
            f"{MOST_STEPS:,}. Move them apart, or shorten the horizon"
        )

    @cached_property
    def _rare_exits(self) -> tuple[RareExit, ...]:
        if not self._scales:
            return ()
        horizon = float(self._model.dates[-1])
        tail = self._ages.tail() if self._ages else (horizon, math.inf)
        lives = Lives(horizon, self._scales.first_step, *tail)
        sets = self.report.parameter_sets
        return Exits(self._model, lives, lambda: self.state.unconfined(), sets).rare()

    @cached_property
    def course(self) -> Course:
        """Importance sampling can act for as long as a rare exit needs, unless that is in a strip.

        No change of drift keeps a path between two boundaries.
        """
        can_steer = self._ages and self._scales and not self._scales.must_leave
        if can_steer and (steered := max((each.time for each in self._rare_exits), default=0.0)):
            return self._dropping(steered)
        return self._for_usual_paths

    @cached_property
    def _for_usual_paths(self) -> Course:
        if self._ages:
            return self._dropping()
        timing = self._usual.timing
        self._check_steps(timing.mesh.stretches << timing.min_level)
        return self._usual

    @cached_property
    def state(self) -> StateReport:
        """For as long as any path is likely to last."""
        course = self._for_usual_paths
        if (lived := course.lived) is None:
            return self._until_horizon
        kept = replace(course, events=course.events[:-1])  # the last drops paths
        return self._in_state(kept.on(lived), lived)

    @cached_property
    def roughness(self) -> Roughness:
        """Of what a path pays. It needs no search of the coefficients."""
        return max(self.report.jumps.regularity.roughness, self._of_payoff.roughness)

    @cached_property
    def regularity(self) -> Regularity:
        parts = [self.report.jumps.regularity, self._of_payoff]
        if not self.compiled.scheme.follows_form:
            parts.insert(1, self.state.of_coefficients)
        parts.append(Regularity(rare_events=tuple(each.event for each in self._rare_exits)))
        return combined(parts)
