"""What a problem of paths knows of itself, before anything is drawn."""

import math
from functools import cached_property
from typing import NamedTuple

from umlmc.numerics.jit import Floats
from umlmc.problems import Coupling, Known, Problem
from umlmc.sde import mesh
from umlmc.sde.axes import NO_AXES
from umlmc.sde.events import Agenda
from umlmc.sde.stages import (
    PAIRED,
    TWIN,
    Observer,
    Payoff,
    Roughness,
    Step,
    Surroundings,
    Timing,
)
from umlmc.sde.terrain.reach import Extent, guessed
from umlmc.sde.terrain.summary import Terrain, combined
from umlmc.sde.tilt import NO_TILT, Tilt

# The most that β can be: for a bridge between steps; and for a jump in the payoff that is
# integrated over, or branched before. Branching keeps Milstein's rate if the noise acts on the
# payoff's own row, as in a scalar SDE (Giles and Haji-Ali).
_BRIDGE_RATE, _SMOOTHED_RATE, _BRANCHED_RATE = 2.0, 1.5, 2.0


class Variant(NamedTuple):
    """How a problem differs from the one that its arguments make."""

    differenced: bool = False
    sharpened: bool = False
    tilt: Tilt = NO_TILT
    axes: Floats = NO_AXES


class KnowingProblem(Problem):
    """The facts of some dates, a step and a payoff. Each is found when it is first needed."""

    step: Step
    _dates: Floats
    _payoff: Payoff
    _agenda: Agenda
    _reading: int
    rough_in: dict[str, str] = {}  # noqa: RUF012  Arguments that have no derivative, and why
    slow_because = (
        "Nearby paths may drift apart, as in a chaotic system or over a long horizon; if finer "
        "steps would hold them together, pass a larger first_level."
    )
    doubts: tuple[str, ...] = ()  # of the model, for `Known.cautions`
    volatility = 0.5  # of a built-in model: roughly the deviation of log X, on the last date
    _variant = Variant()

    def why_rough(self, name: str) -> str:
        """Why the payoff of a path does not move continuously with `name`, if it does not."""
        if self.step.is_watched:
            return "it is watched between its steps, and a bridge's derivative has β ≤ 1"
        if self.terrain.jumps:
            return self.terrain.jumps
        if self.pays_a_jump and not self.terrain.is_ramp:
            return "the payoff has a jump, as a digital or a barrier does"
        return self.rough_in.get(name, "")

    @property
    def is_smooth(self) -> bool:
        """Whether a path's payoff has second derivatives."""
        return self._roughness == Roughness.SMOOTH and self.terrain.rate == math.inf

    @property
    def is_european(self) -> bool:
        """Whether the payoff has a name, and depends on the last state alone."""
        return isinstance(self._payoff.roughness, Roughness) and self._payoff.observer == Observer()

    @cached_property
    def _timing(self) -> Timing:
        timing = (self.step.timing or (lambda dates: Timing(mesh.through(dates))))(self._dates)
        if timing.simulate:  # it has chosen all its knots
            return timing
        return timing._replace(mesh=mesh.including(timing.mesh, self._dates, self._agenda.times))

    @cached_property
    def _surroundings(self) -> Surroundings | None:
        roams, find = bool(self.step.events or self.step.is_watched), self.step.surroundings
        return find(self._timing.mesh, roams=roams) if find else None

    def reach(self) -> list[Extent]:
        if self._surroundings:
            return self._surroundings.reach()
        x0 = self.step.start[0]
        return [guessed(x0, self.volatility * abs(x0), 0.0, positive=True)]

    @cached_property
    def _met(self) -> tuple[Roughness, Terrain]:
        """The worst that the payoff does, and what follows from that and from the coefficients."""
        given = self._payoff.roughness
        if isinstance(given, Roughness):
            roughness, own = given, Terrain(meets_early_jump=given == Roughness.EARLY_JUMP)
        else:
            roughness, own = given(self.reach)
        if self._surroundings:
            return roughness, combined([self._surroundings.terrain(), own])
        return roughness, own

    @property
    def terrain(self) -> Terrain:
        return self._met[1]

    @property
    def knots(self) -> Floats:
        return self._timing.mesh.knots

    @property
    def pays_a_jump(self) -> bool:
        return self._roughness not in (Roughness.SMOOTH, Roughness.KINK)

    @property
    def jumps_early(self) -> bool:
        return self._roughness == Roughness.EARLY_JUMP

    @property
    def _roughness(self) -> Roughness:
        return self._met[0]

    @property
    def _jumps(self) -> bool:
        if self._variant.differenced:
            return self._roughness != Roughness.SMOOTH
        return self._roughness in (Roughness.JUMP, Roughness.EARLY_JUMP)

    @cached_property
    def _branches(self) -> bool:
        return self._jumps and not self._is_exact and self._roughness != Roughness.EARLY_JUMP

    @property
    def _min_level(self) -> int:
        return max(self._timing.min_level, self.terrain.min_level)

    @cached_property
    def _is_exact(self) -> bool:
        return self.step.exact and self._reading != PAIRED and self._timing.steady

    @cached_property
    def coupling(self) -> Coupling:  # type: ignore[override]
        if self._reading == PAIRED or self._branches:
            return Coupling.NEIGHBOURS
        return Coupling.ANY if self._reading == TWIN else Coupling.TELESCOPING

    def _rate(self) -> tuple[float, bool]:
        """The most that β can be, and whether it is known to be that."""
        roughness, terrain = self._met
        rate = min(self.step.variance_rate, terrain.rate)
        is_sure = self.step.proven and terrain.is_sure
        if self._reading == PAIRED and not self.step.is_watched:  # or its own rate allows for it
            rate = min(rate, _BRIDGE_RATE)
        if self._branches:  # it needs paths that agree, and not only a twin that cancels
            most = _BRANCHED_RATE if len(self.step.start) == 1 else _SMOOTHED_RATE
            return min(rate, most), is_sure and self.step.variance_rate >= 2
        if roughness == Roughness.SMOOTHED_JUMP:
            return min(rate, _SMOOTHED_RATE), is_sure
        if terrain.meets_early_jump and not self._is_exact:
            early = min(rate, self.step.early_rate, terrain.order)
            return early, early <= 1 or (is_sure and terrain.rate >= 2)
        return rate, is_sure

    def find_known(self) -> Known:
        (rate, is_sure), terrain = self._rate(), self.terrain
        return Known(
            min_level=self._min_level,
            max_level=0 if self._is_exact else None,
            variance_rate=rate if is_sure or rate <= 1 else None,
            best_rate=rate,
            rate_from=max(terrain.rate_from, self.step.rate_from),
            cost_rate=1.0,
            precision=self._payoff.precision,
            jumps=self._jumps or self._agenda.is_discrete,
            flips=terrain.meets_early_jump and not self._is_exact and self._reading != PAIRED,
            rare_chances=terrain.rare_chances,
            cautions=self.doubts + self._timing.cautions,
        )

    def why_slow(self, beta: float) -> str:
        if self.jumps_early and not self.step.slow_because:
            where = "among walls" if self.step.is_watched else "for this SDE"
            cause = self.terrain.disorder or f"no step {where} has a strong order above 1"
            return f"The payoff jumps on a date before the last, and {cause}."
        return self.step.slow_because or self.terrain.slow_because or self.slow_because
