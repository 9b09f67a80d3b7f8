"""The stages of a user's SDE among walls."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.symbols import Value
from umlmc.numerics.jit import Floats
from umlmc.sde.mesh import Mesh
from umlmc.sde.stages import Payoff, Roughness, Step, Surroundings, Timing
from umlmc.sde.steps.milstein import Coefficients, State
from umlmc.sde.terrain.summary import Terrain
from umlmc.sde.walls import facts, lifetimes, settling, stage
from umlmc.sde.walls.given import Given, Reader
from umlmc.sde.walls.stepping import Walls
from umlmc.sde.walls.survey import Survey, whitened

SURVIVAL = "survival"  # the name of a payoff of 1


def finite(horizon: Any) -> Any:
    """None for no horizon. Functions are then checked up to the last date, or to t = 1."""
    return None if isinstance(horizon, float) and horizon == math.inf else horizon


def usual_payoff(absorb: Any, on_exit: Any, dates: Any) -> str:
    is_curve = absorb is not None and on_exit is None and dates is not None
    return SURVIVAL if is_curve else "value"


class Survivors(NamedTuple):
    """What a path that does not leave is paid, and when."""

    dates: Floats  # that the payoff looks at
    payoff: Payoff
    name: str  # of the payoff, if it has one
    has_dates: bool  # or only a horizon
    horizon: float | None  # as it was given

    @property
    def is_curve(self) -> bool:
        return self.has_dates and self.name in ("value", SURVIVAL)

    @property
    def is_endless(self) -> bool:
        return self.horizon == math.inf and not self.has_dates


def _check(given: Given, survivors: Survivors) -> None:
    if survivors.is_endless and given.on_exit is None:
        raise ValueError("horizon may be infinite only with absorb, and an on_exit to pay")
    if survivors.name == SURVIVAL and given.absorb is None:
        raise ValueError("the payoff survival needs a wall to leave by: give absorb")
    is_early = survivors.has_dates and survivors.dates[-1] < (survivors.horizon or 0) * (1 - 1e-12)
    if is_early and given.absorb is not None and not survivors.is_curve:
        raise ValueError(
            "dates must end at the horizon, since a path is paid only if it lasts so long"
        )
    if (survivors.payoff.observer.follow or survivors.payoff.settle) and any(given[:2]):
        raise ValueError(
            "payoff: among walls, an Asian or a lookback needs dates, and a barrier is given by "
            "absorb. For an integral, add a row whose drift is the integrand"
        )


def _paid(given: Given, survivors: Survivors, weight: int) -> Payoff:
    if given.absorb is None:
        return survivors.payoff
    if survivors.is_curve:
        return settling.curve(survivors.dates, weight, survivors.name == "value", given.exit_shape)
    is_one = survivors.is_endless or survivors.name == SURVIVAL
    payoff = settling.ONE if is_one else survivors.payoff
    return settling.settled(payoff, weight, given.exit_shape)


@dataclass
class _Journey:
    """When and where the paths of a step among walls go. Each part is found when first needed."""

    step: Step
    walls: Walls
    reader: Reader
    survey: Survey
    in_time: facts.TimeSurvey
    dates: Floats
    payoff: Payoff

    def _plain(self, dates: Floats) -> Timing:
        """As if no path left."""
        start, p = self.reader.start.ravel(), list[Value](self.reader.parameters.values())
        programs = facts.programs(self.walls, len(start), p)
        own = self.in_time(programs, start, dates)
        if any(
            0 in read for name in programs.keys() - {"on_exit"} for read in programs[name].reads()
        ):
            own = facts.straightened(own, self.survey.rooms_in_time(), dates)
        return facts.both(stage.timing_of(self.step, dates), own, dates)

    @cached_property
    def _usual(self) -> Timing:
        return stage.resolving(self._plain(self.dates), self.survey.longest_step())

    def _around(self, times: Mesh) -> Surroundings:
        assert self.step.surroundings is not None
        has_events = bool(self.step.events)  # which may draw the parameters
        p = [None if has_events else value for value in self.reader.parameters.values()]
        room = facts.room(self.walls, self.reader.start.ravel(), float(times.knots[-1]), p)
        roams = has_events or self.walls.reflecting is not None
        return self.step.surroundings(times, roams=roams, room=room)

    @cached_property
    def met(self) -> tuple[Roughness, Terrain]:
        """The worst that the payoff does between the walls."""
        if isinstance(given := self.payoff.roughness, Roughness):
            return given, Terrain()
        return given(lambda: self._around(self._usual.mesh).reach())

    @cached_property
    def _pace(self) -> lifetimes.Pace | None:
        # Paths that branch, to smooth a jump in the payoff, need the usual driver.
        if not self.walls.absorbing or self.met[0] == Roughness.JUMP:
            return None
        step, weight = replace(self.step, timing=self._plain), self.reader.start.size
        return lifetimes.pace(step, weight, self.survey.scales(), self.dates)

    def timing(self, _: Floats) -> Timing:
        return self._pace.timing if self._pace else self._usual

    def surroundings(self, times: Mesh, **_: object) -> Surroundings:
        return self._around(self._pace.lived if self._pace else times)


def enclosed(
    given: Given,
    reader: Reader,
    coefficients: Callable[[Value, Value, State], Coefficients],
    step: Step,
    survivors: Survivors,
    with_events: Callable[[Step], Step],
    in_time: facts.TimeSurvey,
) -> tuple[Floats, Step, Payoff]:
    """The arguments of a `PathProblem`. `step` is as `stage.among` needs it."""
    _check(given, survivors)
    if given.absorb is None and given.reflect is None:
        return survivors.dates, with_events(step), survivors.payoff
    values, weight = np.array([*reader.parameters.values()], dtype=float), reader.start.size
    survey = Survey(
        given, coefficients, reader.start.ravel(), reader.spread, reader.horizon, values
    )
    survey.check_start()
    survey.check_function()
    walls, verdict = given.walls, survey.verdict()
    if walls.reflecting and survey.noisy_rows and survey.is_quiet(walls.reflecting):
        raise ValueError(
            "the diffusion vanishes at a reflecting wall, so no noise can push a path back from "
            "it. Move the wall a little inside, or leave it out if paths cannot cross it"
        )

    def noise(t: Value, h: Value, x: State, p: State) -> list[State]:
        return whitened(coefficients(t, h, p), x)

    if step.sharper and survey.may_jump():  # it would look beyond the walls, and feel that jump
        step = replace(step, sharper=None)
    step = with_events(stage.among(step, noise, walls, values))
    dates = np.array([math.inf]) if survivors.is_endless else survivors.dates
    paid = _paid(given, survivors, weight)
    journey = _Journey(step, walls, reader, survey, in_time, dates, paid)
    step = replace(
        step, timing=journey.timing, surroundings=journey.surroundings, slow_because=verdict.doubt
    )
    if verdict.doubt:
        step = replace(step, variance_rate=1.0 if verdict.is_slow else 1.5, proven=verdict.is_slow)
    return dates, step, replace(paid, roughness=lambda _: journey.met)
