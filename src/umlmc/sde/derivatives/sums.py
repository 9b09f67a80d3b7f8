"""Weighted sums of nearby problems on common noise.

Each side is a whole problem, whose levels add up to its own mean. So a sum has the right mean even
if the sides differ in their meshes, schemes or numbers of jumps. Only its variance suffers.
"""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.problems import Known, Levels, Problem
from umlmc.sde.analysis.regularity import Regularity, combined
from umlmc.sde.derivatives.nearby import Neighbourhood, Stencil
from umlmc.sde.problem import PathProblem


def _draws(
    side: PathProblem, levels: Levels, size: int, seed: int, uniforms: Floats | None
) -> Floats:
    """A side that is drawn exactly has no differences."""
    own, outputs = side.within(levels), math.prod(side.shape)
    if len(own) < 2:
        return np.zeros((len(levels) - 1, outputs, size))
    wanted = 0 if uniforms is None else side.dimension(own)
    points = uniforms[:wanted] if uniforms is not None and wanted else None
    draws = side.sample(own, size, np.random.default_rng(seed), points)
    return draws if own == levels else np.pad(draws, ((0, len(levels) - len(own)), (0, 0), (0, 0)))


class Sums(Problem):
    """Its outputs are those of the centre, for each stencil in turn, times any `scales`."""

    def __init__(
        self, nearby: Neighbourhood, stencils: Sequence[Stencil], scales: Floats | None = None
    ) -> None:
        points = list(dict.fromkeys(point for stencil in stencils for point in stencil))
        sides = [nearby.at(point) for point in points]
        for point in (point for point, side in zip(points, sides, strict=True) if side is None):
            place = " and ".join(f"{each.name} = {each.value + by:.6g}" for each, by in point)
            raise ValueError(f"a difference needs the problem at {place}, where it is not defined")
        index = {point: k for k, point in enumerate(points)}
        self._rows = [[(index[point], w) for point, w in each.items()] for each in stencils]
        self._outputs, self._rounding = math.prod(nearby.centre.shape), nearby.rounding
        self.shape = (len(stencils) * self._outputs,)
        self._scales = None if scales is None else scales.reshape(-1, 1)
        self._take(nearby.centre, [side for side in sides if side])
        self.coupling = min(side.coupling for side in self._sides)

    def _take(self, centre: PathProblem, sides: list[PathProblem]) -> None:
        self._centre, self._sides = centre, sides
        self.pace, self.weight = centre.pace, centre.weight
        self.has_normal_noise = all(side.has_normal_noise for side in sides)

    @property
    def remarks(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._centre.remarks

    def _gains(self) -> Floats:
        """For each output, the most by which it magnifies what a side pays."""
        largest = [max((abs(weight) for _, weight in row), default=0.0) for row in self._rows]
        gains: Floats = np.repeat(largest, self._outputs)
        return gains if self._scales is None else gains * self._scales.ravel()

    def find_known(self) -> Known:
        """The levels of a sum decay at least as fast as those of its slowest side."""
        each = [side.known for side in self._sides]
        going = [known for known in each if known.max_level is None] or each
        rates, safe = [k.variance_rate for k in going], [k.safe_level for k in each]
        gains = self._gains()
        events = [
            event._replace(size=tuple((gains * np.resize(event.size, len(gains))).tolist()))
            for known in each
            for event in known.rare_events
        ]
        return Known(
            min_level=max(known.min_level for known in going),
            safe_level=None if None in safe else max(level or 0 for level in safe),
            max_level=going[0].max_level,
            variance_rate=min(rate or 0 for rate in rates) or None,
            rate_from=max(known.rate_from for known in going),
            best_rate=min(known.best_rate for known in going),
            cost_rate=1.0,
            precision=max(self._rounding, *(known.precision for known in each))
            * float(gains.max()),
            jumps=any(known.jumps for known in each),
            flips=any(known.flips for known in each),
            smooth=all(known.smooth for known in each),
            rare_events=combined([Regularity(rare_events=tuple(events))]).rare_events,
            cautions=tuple(dict.fromkeys(note for known in each for note in known.cautions)),
        )

    def why_slow(self, beta: float) -> str:
        return self._centre.why_slow(beta)

    # Draws.

    def prepare(self) -> None:
        for side in self._sides:
            side.prepare()

    def _may_part(self) -> bool:
        """Whether one path that differs between sides shifts the random numbers of all the rest."""
        return bool(self._centre.course.head or self._centre.model.jumps)

    def _common(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None
    ) -> Floats | None:
        """Uniforms belong to their path, so they keep sides together where a stream would not."""
        if uniforms is None and not self._may_part():
            return None
        given = np.empty((0, size)) if uniforms is None else uniforms
        lacking = max(side.dimension(side.within(levels)) for side in self._sides) - len(given)
        if lacking <= 0:
            return uniforms
        return np.concatenate([given, rng.random((lacking, size)) + 2.0**-55])

    def sample(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None = None
    ) -> Floats:
        seed, uniforms = int(rng.integers(2**63)), self._common(levels, size, rng, uniforms)
        draws = [_draws(side, levels, size, seed, uniforms) for side in self._sides]
        found = np.zeros((len(levels) - 1, len(self._rows), self._outputs, size))
        with np.errstate(invalid="ignore", over="ignore"):  # the caller reports what is not finite
            for k, row in enumerate(self._rows):
                for side, weight in row[1:]:  # so that draws which agree give exactly 0
                    found[:, k] += weight * (draws[side] - draws[row[0][0]])
            flat = found.reshape(len(found), -1, size)
            return flat if self._scales is None else flat * self._scales

    def cost(self, levels: Levels) -> float:
        return len(self._sides) * self._centre.cost(levels)

    def dimension(self, levels: Levels) -> int:
        return self._centre.dimension(levels)

    def chunk(self, levels: Levels) -> int:
        return max(self._centre.chunk(levels) // (2 * len(self._sides)), 64)

    # What the planner may try.

    def leads(self, level: int) -> Floats:
        return self._centre.leads(level)

    def tilt(self, level: int, shifts: Floats, shares: Floats, baselines: Floats) -> object:
        return self._centre.tilt(level, shifts, shares, np.zeros(self._outputs))

    def _with(self, change: Callable[[PathProblem], Any]) -> Self:
        twin = copy.copy(self)
        twin._take(change(self._centre), [change(side) for side in self._sides])
        twin.known = self.known
        return twin

    def tilted(self, tilt: object) -> Problem:
        return self._with(lambda side: side.tilted(tilt))

    def turned(self, axes: Floats) -> Problem:
        is_alike = {side.dimension((-1, 0)) for side in self._sides} == {self.dimension((-1, 0))}
        return self._with(lambda side: side.turned(axes)) if is_alike else self

    def sharpened(self) -> Problem | None:
        if not all(side.sharpened() for side in (self._centre, *self._sides)):
            return None
        twin = self._with(lambda side: side.sharpened())
        twin.coupling = min(self.coupling, *(side.coupling for side in twin._sides))
        kept = self.known
        twin.known = replace(
            twin.find_known(), max_level=kept.max_level, rare_events=kept.rare_events
        )
        return twin
