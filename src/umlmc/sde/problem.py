"""Dates, a step and a payoff as a multilevel problem."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from umlmc.numerics.elementary import distribution
from umlmc.numerics.jit import Floats, require_compiler
from umlmc.numerics.lanes import aligned, seed_lanes
from umlmc.problems import SOBOL_DIMENSIONS, Levels, Problem
from umlmc.problems.pace import Compiled
from umlmc.sde import legs, mesh
from umlmc.sde.axes import Rotation, normals, rotation
from umlmc.sde.driver import Stages, is_loaded, simulate
from umlmc.sde.events import Agenda, Setting
from umlmc.sde.gradient import Gradient
from umlmc.sde.knowing import KnowingProblem, Variant
from umlmc.sde.noise import Noise, bridge
from umlmc.sde.observers import trajectory
from umlmc.sde.stages import (
    PAIRED,
    PLAIN,
    TWIN,
    Payoff,
    PayoffKernels,
    Step,
    StepKernels,
)
from umlmc.sde.terrain.leads import leading_to
from umlmc.sde.tilt import NO_TILT, Tilt

BRIDGE_CELLS = 32  # finer scales than this gain nothing from quasi-random points
_NO_UNIFORMS, _NO_CELLS = np.empty((0, 0)), mesh.Cells(np.empty(0), np.empty(0, dtype=np.int64))
_NO_BASELINES = np.empty(0)
_USUAL_PATHS = 96  # whose median payoff is a baseline


class PathProblem(KnowingProblem):
    """E payoff(X), where X solves an SDE. Cost is the time steps of every path simulated."""

    # Whoever makes one sets these: its arguments, and how to make it from them.
    arguments: dict[str, Any]
    maker: Callable[[dict[str, Any]], "PathProblem"]
    exact_step: Step | None = None  # with the same noise, if `step` is kept for the paper's sake
    as_sde: "Callable[[], PathProblem] | None" = None  # a model, recorded, for what that allows

    def __init__(self, dates: Floats, step: Step, payoff: Payoff) -> None:
        require_compiler()
        self._dates, self._payoff = dates, payoff
        self.shape, self.labels = payoff.shape, payoff.labels
        self._take(step)

    def _take(self, step: Step) -> None:
        observer = self._payoff.observer
        self.step, self.weight = step, step.weight
        self.pace = Compiled(max(step.weight, step.factors / 2))  # a normal is half a simple step
        self._factors, self.has_normal_noise = step.factors + observer.factors, step.takes_tilt
        self._agenda = Agenda(step.events, self._factors)
        paired = observer.follow or step.paired
        self._reading = PAIRED if paired else TWIN if step.antithetic else PLAIN
        self._costs: dict[Levels, float] = {}
        self._shapes: dict[int, tuple[mesh.Cells, Rotation]] = {}
        for name in ("coupling", "known", "_kernels", "_baselines"):
            vars(self).pop(name, None)

    def _as(self, variant: Variant) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _variant=variant, _shapes={}, _costs={})
        vars(twin).pop("_sharpened", None)
        if variant.differenced != self._variant.differenced:
            vars(twin).pop("known", None)
        if variant.sharpened and self.step.sharper:
            twin._met = self._met
            twin._take(self.step.sharper())
        return twin

    @property
    def remarks(self) -> tuple[str, ...]:  # type: ignore[override]
        found = [*self.step.remarks, *self.terrain.remarks]
        if self._variant.sharpened:
            found.append("second-order step")
        if len(self._variant.tilt.shares):
            found.append("tilted noise")
        return tuple(found)

    @property
    def definition(self) -> dict[str, object]:
        given = {name: getattr(value, "source", value) for name, value in self.arguments.items()}
        return given | {"model": self.name.partition("(")[0]}

    def __reduce__(self) -> tuple[Any, ...]:
        return _made_again, (self.maker, self.arguments, self._variant)

    def replace(self, **changes: Any) -> "PathProblem":
        """A new problem, with other values for some arguments or parameters. Nothing compiles."""
        for name in changes.keys() - self.arguments.keys():
            raise ValueError(f"there is no {name} to replace, only {', '.join(self.arguments)}")
        return self.maker(self.arguments | changes)

    def gradient(self, *names: str) -> Problem:
        """A problem whose outputs are the derivatives of this one's mean, in each of `names`."""
        if self.as_sde and names == ("x0",) and self.pays_a_jump:
            return self.as_sde().gradient(*names)
        return Gradient(self, names)

    def differenced(self, **changes: Any) -> "PathProblem":
        """As `replace`, for a difference quotient, which turns a kink into a jump."""
        return _made_again(self.maker, self.arguments | changes, Variant(differenced=True))

    def leads(self, level: int) -> Floats:
        landmarks, size = self.terrain.landmarks, self.dimension((-1, level))
        if not (landmarks and size) or self._timing.simulate:
            return super().leads(level)
        rows = 1 + max(row for row, _ in landmarks)
        states = PathProblem(self._dates, self.step, trajectory.payoff(len(self._dates), rows))
        states._timing, states._baselines = self._timing, _NO_BASELINES
        if states.dimension((-1, level)) != size:
            return super().leads(level)

        def ends(z: Floats) -> Floats:
            rng, uniforms = np.random.default_rng(0), distribution(z.clip(-8, 8))
            return states.sample((-1, level), z.shape[1], rng, uniforms)[0, -rows:]

        return leading_to(landmarks, ends, size)

    @cached_property
    def _kernels(self) -> tuple[StepKernels, list[PayoffKernels]]:
        payoffs = [each.kernels() for each in (self._payoff, self._payoff.less) if each]
        return self.step.kernels(self._payoff.observer.follow is not None), payoffs

    @cached_property
    def _baselines(self) -> Floats:
        """What a usual path pays. Events that weigh paths weigh only what they pay beyond it."""
        if not self._agenda.weighs:
            return _NO_BASELINES
        plain = self._as(self._variant._replace(tilt=NO_TILT, sharpened=False)).unweighed()
        level = 0 if self._is_exact else self._min_level + 2
        (paid,) = plain.sample((-1, level), _USUAL_PATHS, np.random.default_rng(0))
        usual: Floats = np.median(paid, axis=1)
        return np.where(np.isfinite(usual), usual, 0.0)

    def unweighed(self) -> Self:
        """Its paths as they are drawn, to look at. Their mean is not the problem's."""
        twin = self._as(self._variant)
        twin._baselines = _NO_BASELINES
        return twin

    def prepare(self) -> None:
        _ = self._kernels
        if self.step.events or self._timing.simulate or not is_loaded():
            self.sample((-1, 0), 1, np.random.default_rng(0))

    def _forks(self, levels: Levels) -> int:
        """Y alone has the same mean without them. The last branches have one coarse step."""
        return max(levels[0], 0) if len(levels) == 2 and levels[0] > 0 and self._branches else 0

    def cost(self, levels: Levels) -> float:
        if (cost := self._costs.get(levels)) is None:  # the planner asks hundreds of times
            stretches = self._timing.lifetime or self._timing.mesh.stretches
            stretches += self._forks(levels) / 2 + self._agenda.pieces
            cost = stretches * legs.steps(levels, self._reading) + self._agenda.work / self.weight
            cost *= 2 if self._payoff.less else 1
            self._costs[levels] = cost
        return cost

    def _shape(self, level: int) -> tuple[mesh.Cells, Rotation]:
        """The cells that quasi-random points fix at this level, and the rotation of those."""
        if level not in self._shapes:
            # One coordinate is kept for the tilt, unless the factors need them all.
            others = self._agenda.coordinates
            room = SOBOL_DIMENSIONS - others - bool(others or len(self._variant.tilt.shares))
            room = max(room, self._factors)
            cells = mesh.cells(self._timing.mesh, level, min(room // self._factors, BRIDGE_CELLS))
            turn = rotation(self._variant.axes, self._factors * len(cells.ends) + others)
            self._shapes[level] = cells, turn
        return self._shapes[level]

    def dimension(self, levels: Levels) -> int:
        cells = len(self._shape(levels[-1])[0].ends)
        wanted = self._factors * cells + bool(len(self._variant.tilt.shares))
        wanted += self._agenda.coordinates
        # A bridge would fix the end of the path, and so of every branch.
        return 0 if self._forks(levels) or wanted > SOBOL_DIMENSIONS else wanted

    def chunk(self, levels: Levels) -> int:
        outputs = (len(levels) - 1) * math.prod(self.shape)
        stretches = self._timing.mesh.stretches + int(self._agenda.pieces)
        steps = (stretches << levels[-1]) + int(self._agenda.work)
        # Output of more than half a megabyte would leave the cache, and fault its pages in anew.
        return max(min(2**16 // outputs, int(2**24 / self.step.weight) // steps), 64)

    def sample(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None = None
    ) -> Floats:
        paths = legs.for_levels(levels, self._reading)
        return self.combine(paths, size, rng, uniforms, forks=self._forks(levels))

    def sample_sums(self, levels: Levels, size: int, fold: int, rng: Generator) -> Floats:
        if self.step.events:  # each draw has its own column of their normals
            return super().sample_sums(levels, size, fold, rng)
        paths = legs.for_levels(levels, self._reading)
        return self.combine(paths, size, rng, fold=fold, forks=self._forks(levels))

    def combine(
        self,
        paths: legs.Legs,
        size: int,
        rng: Generator,
        uniforms: Floats | None = None,
        fold: int = 1,
        forks: int = 0,
    ) -> Floats:
        """Any linear combinations of the payoffs of several legs on one Brownian path."""
        points, own, cells, tilt = _NO_UNIFORMS, _NO_UNIFORMS, _NO_CELLS, self._variant.tilt
        if uniforms is not None:
            cells, turn = self._shape(int(paths.levels[-1]))
            points = normals(uniforms, turn)
            if len(tilt.shares):
                points[-1] = uniforms[-1]
            points, own = self._agenda.split(points, self._factors * len(cells.ends))
        elif tilt.leans.size:
            own = rng.standard_normal((self._agenda.coordinates, size))
        times, (step, payoffs) = mesh.branched(self._timing.mesh, forks), self._kernels
        shape, states, outs = (len(paths.mix), math.prod(self.shape), size), [seed_lanes(rng)], []
        states += [states[0].copy() for _ in payoffs[1:]]
        drive, baselines = self._timing.simulate or simulate, self._baselines
        for payoff, state in zip(payoffs, states, strict=True):
            outs.append(aligned(math.prod(shape)).reshape(shape))
            stages = Stages(times, Noise(state, points, cells, self._factors, tilt), step, payoff)
            if self.step.events:
                whole, observer = self._timing.mesh, self._payoff.observer
                setting = Setting(stages, whole, observer, paths, size, own, baselines)
                with self._agenda.hooked(setting) as hooked:
                    drive(hooked, paths, fold, outs[-1])
                baselines = np.zeros_like(baselines)  # for the payoff that is subtracted
            else:
                drive(stages, paths, fold, outs[-1])
        return outs[0] - outs[1] if self._payoff.less else outs[0]

    def tilt(self, level: int, shifts: Floats, shares: Floats, baselines: Floats) -> Tilt:
        cells = self._shape(level)[0]
        totals = np.empty((len(cells.ends), self._factors, len(shares)))
        brownian = self._factors * len(cells.ends)
        points, leans = self._agenda.split(np.ascontiguousarray(shifts.T), brownian)
        bridge(Noise(np.empty(0, np.uint64), points, cells, self._factors, NO_TILT), 0, totals)
        integrals = np.pad(totals.cumsum(axis=0), ((1, 0), (0, 0), (0, 0))).T
        return Tilt(shares, cells.edges, integrals.copy(), baselines, leans.T.copy())

    def tilted(self, tilt: object) -> Self:
        fitting = (self._factors, math.prod(self.shape))
        if not isinstance(tilt, Tilt) or (tilt.shifts.shape[1], len(tilt.baselines)) != fitting:
            return self
        if tilt.leans.shape[1] != self._agenda.coordinates:
            return self
        return self._as(self._variant._replace(tilt=tilt))

    def turned(self, axes: Floats) -> Self:
        return self._as(self._variant._replace(axes=axes))

    def sharpened(self) -> Self | None:
        return self._sharpened

    @cached_property
    def _sharpened(self) -> Self | None:
        if self.step.sharper is None or self._is_exact:
            return None
        if len(self._variant.tilt.shares) and self.step.sharper().factors != self.step.factors:
            return None
        return self._as(self._variant._replace(sharpened=True))


def _made_again(
    maker: Callable[[dict[str, Any]], PathProblem], arguments: dict[str, Any], variant: Variant
) -> PathProblem:
    problem = maker(arguments)
    if variant.differenced and problem.exact_step:
        problem._take(problem.exact_step)
    return problem._as(variant)
