"""A `Model` as a multilevel problem, by way of the stages after the first."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from umlmc.compiler.symbols import Value
from umlmc.numerics.elementary import distribution
from umlmc.numerics.jit import Floats, require_compiler
from umlmc.problems import SOBOL_DIMENSIONS, Coupling, Known, Levels, Problem, pace
from umlmc.problems.interface import IMPORTANCE_SAMPLING
from umlmc.sde import mesh
from umlmc.sde.analysis.report import analyse
from umlmc.sde.facts import Facts
from umlmc.sde.kernels.binding import Compiled, compiled
from umlmc.sde.model import composing, payoffs
from umlmc.sde.model.model import Model, Origin
from umlmc.sde.passes.sequence import transform
from umlmc.sde.programs import PLAIN
from umlmc.sde.runtime import coupled
from umlmc.sde.runtime.course import Course, Steering
from umlmc.sde.runtime.driver import is_loaded
from umlmc.sde.runtime.hooks.recording import Recording
from umlmc.sde.runtime.importance import NO_TILT, Tilt
from umlmc.sde.runtime.noise import Noise, bridge
from umlmc.sde.runtime.rotation import NO_AXES, Rotation, normals, rotation
from umlmc.sde.runtime.run import Run
from umlmc.sde.runtime.scouting import domain
from umlmc.sde.runtime.scouting.leads import leading_to
from umlmc.sde.schemes.table import discretise

BRIDGE_CELLS = 32  # finer scales than this gain nothing from quasi-random points
_USUAL_PATHS = 96  # whose median payoff is a baseline
_NO_BASELINES = np.empty(0)


class Variant(NamedTuple):
    """How the planner has altered a problem. None of this changes its mean."""

    is_higher_order: bool = False
    tilt: Tilt = NO_TILT
    axes: Floats = NO_AXES


class PathProblem(Problem):
    """E payoff(X), where X solves an SDE. Cost is the time steps of every path simulated."""

    def __init__(self, model: Model) -> None:
        require_compiler()
        self.shape, self.labels = payoffs.outputs(
            model.payoff, model.boundaries, model.dates, model.terms
        )

        report = analyse(model)
        scheme = discretise(report)
        scheme = transform(scheme, report)
        kernels = compiled(scheme, model)
        self.run = Run(kernels, report)

        self.model, self._variant = model, Variant()
        # How to make it again in another process, where no kernel of this one exists.
        self.recipe: Callable[[], PathProblem] = partial(type(self).of_origin, model.origin)
        self._take(kernels)

    @classmethod
    def of(cls, model: Model) -> Self:
        problem = object.__new__(cls)
        PathProblem.__init__(problem, model)
        return problem

    @classmethod
    def of_origin(cls, origin: Origin) -> Self:
        return cls.of(origin.replaced({}))

    def _take(self, kernels: Compiled) -> None:
        self.compiled, self.scheme, self.weight = kernels, kernels.scheme, kernels.weight
        self.facts, self._factors = Facts(self.run, self.scheme), self.scheme.programs.factors
        self.pace = pace.Compiled(max(self.weight, self._factors / 2))  # a normal is half a step
        self.has_normal_noise = not self.scheme.heston
        self._costs: dict[Levels, float] = {}
        self._shapes: dict[int, tuple[mesh.Cells, Rotation]] = {}
        for name in ("course", "coupling", "known", "_baselines"):
            vars(self).pop(name, None)

    def _as(self, variant: Variant) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), _variant=variant, _shapes={}, _costs={})
        vars(other).pop("_sharpened", None)
        if variant.is_higher_order and self.scheme.higher_order:
            other._take(compiled(self.scheme.higher_order(), self.model))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return _made_again, (self.recipe, self._variant)

    # What it is.

    @cached_property
    def name(self) -> str:  # type: ignore[override]
        return self.model.origin.name

    @property
    def arguments(self) -> dict[str, Any]:
        return self.model.origin.arguments

    @property
    def definition(self) -> dict[str, object]:
        return self.model.origin.definition

    @property
    def remarks(self) -> tuple[str, ...]:  # type: ignore[override]
        found = [*self.scheme.remarks, *self.run.regularity.remarks]
        if self._variant.is_higher_order:
            found.append("second-order step")
        if len(self._variant.tilt.shares):
            found.append(IMPORTANCE_SAMPLING)
        return tuple(found)

    @cached_property
    def coupling(self) -> Coupling:  # type: ignore[override]
        return self.facts.coupling

    def find_known(self) -> Known:
        known, met = self.facts.known(), self.run.regularity
        # Beside a root or a pole, a coarse step may land where a coefficient is not finite.
        if self.facts.is_exact or not (self._partial_operations or met.slow_because):
            return known
        other = self._as(self._variant)
        other.known = known  # the scouts ask for it
        return domain.measured(other, met)

    @cached_property
    def _partial_operations(self) -> set[str]:
        report = self.run.report
        own = set() if self.scheme.follows_form else report.structure.partial_operations
        return own | report.partial_operations

    def why_slow(self, beta: float) -> str:
        return self.facts.why_slow()

    # Problems that are made from it.

    def replace(self, **changes: Any) -> "PathProblem":
        """A new problem, with other values for some arguments or parameters. Nothing compiles."""
        return self.of(self.model.origin.replaced(changes))

    def gradient(self, *names: str) -> Problem:
        """A problem whose outputs are the derivatives of this one's mean, in each of `names`."""
        from umlmc.sde.derivatives.choice import gradient  # it makes problems of this class

        return gradient(self, names)

    def altered(self, **fields: Any) -> "PathProblem":
        """With other values for some fields of its `Model`."""
        problem = PathProblem(replace(self.model, **fields))
        problem.recipe = partial(PathProblem.altered, self, **fields)
        return problem

    def paying(self, outer: Callable[[Value], Sequence[Value]]) -> "PathProblem":
        """Each path pays `outer` of what it pays in this one, which is one number."""
        problem = PathProblem(composing.after(outer, self.model))
        problem.recipe = partial(PathProblem.paying, self, outer)
        return problem

    # Draws.

    @cached_property
    def course(self) -> Course:
        course = self.run.course
        # The events know the state by its rows.
        assert course.compiled.scheme.programs.variables == self.scheme.programs.variables
        return replace(course, compiled=self.compiled)

    @cached_property
    def _baselines(self) -> Floats:
        """What a usual path pays. Events that weigh paths weigh only what they pay beyond it."""
        if not self.course.agenda.weighs:
            return _NO_BASELINES
        level = 0 if self.facts.is_exact else self.facts.min_level + 2
        alone, rng = coupled.for_levels((-1, level), PLAIN), np.random.default_rng(0)
        (paid,) = self.course.draw(alone, math.prod(self.shape), _USUAL_PATHS, rng, Steering())
        usual: Floats = np.median(paid, axis=1)
        return np.where(np.isfinite(usual), usual, 0.0)

    def prepare(self) -> None:
        _ = self.compiled.kernels
        if self.course.events or self.scheme.heston or not is_loaded():
            self.sample((-1, 0), 1, np.random.default_rng(0))

    def _forks(self, levels: Levels) -> int:
        """Y alone has the same mean without them. The last branches have one coarse step."""
        return levels[0] if len(levels) == 2 and levels[0] > 0 and self.facts.branches else 0

    def cost(self, levels: Levels) -> float:
        if (cost := self._costs.get(levels)) is None:  # the planner asks hundreds of times
            course, agenda = self.course, self.course.agenda
            stretches = course.lifetime or course.timing.mesh.stretches
            stretches += self._forks(levels) / 2 + agenda.pieces
            steps = coupled.steps(levels, self.scheme.programs.reading)
            cost = (stretches * steps + agenda.work / self.weight) * (2 if self.scheme.less else 1)
            self._costs[levels] = cost
        return cost

    @property
    def _head(self) -> mesh.Mesh:
        return self.course.head or self.course.timing.mesh

    def _shape(self, level: int) -> tuple[mesh.Cells, Rotation]:
        """The cells that quasi-random points fix at this level, and the rotation of those."""
        if level not in self._shapes:
            # One coordinate is kept for importance sampling, unless the factors need them all.
            others = self.course.agenda.coordinates
            room = SOBOL_DIMENSIONS - others - bool(others or len(self._variant.tilt.shares))
            room = max(room, self._factors)
            cells = mesh.cells(self._head, level, min(room // self._factors, BRIDGE_CELLS))
            turn = rotation(self._variant.axes, self._factors * len(cells.ends) + others)
            self._shapes[level] = cells, turn
        return self._shapes[level]

    def dimension(self, levels: Levels) -> int:
        cells = len(self._shape(levels[-1])[0].ends)
        wanted = self._factors * cells + bool(len(self._variant.tilt.shares))
        wanted += self.course.agenda.coordinates
        # A bridge would fix the end of the path, and so of every branch.
        return 0 if self._forks(levels) or wanted > SOBOL_DIMENSIONS else wanted

    def chunk(self, levels: Levels) -> int:
        outputs, agenda = (len(levels) - 1) * math.prod(self.shape), self.course.agenda
        steps = (self._head.stretches + int(agenda.pieces) << levels[-1]) + int(agenda.work)
        # Output of more than half a megabyte would leave the cache, and fault its pages in anew.
        return max(min(2**16 // outputs, int(2**24 / self.weight) // steps), 64)

    def sample(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None = None
    ) -> Floats:
        paths = coupled.for_levels(levels, self.scheme.programs.reading)
        return self.combine(paths, size, rng, uniforms, forks=self._forks(levels))

    def sample_sums(self, levels: Levels, size: int, fold: int, rng: Generator) -> Floats:
        if self.model.has_events:  # each draw has its own column of their normals
            return super().sample_sums(levels, size, fold, rng)
        paths = coupled.for_levels(levels, self.scheme.programs.reading)
        return self.combine(paths, size, rng, fold=fold, forks=self._forks(levels))

    def _steering(self, level: int, size: int, rng: Generator, uniforms: Floats | None) -> Steering:
        tilt, agenda = self._variant.tilt, self.course.agenda
        if uniforms is None:
            if not tilt.leans.size:
                return Steering(tilt=tilt)
            return Steering(normals=rng.standard_normal((agenda.coordinates, size)), tilt=tilt)
        cells, turn = self._shape(level)
        points = normals(uniforms, turn)
        if len(tilt.shares):
            points[-1] = uniforms[-1]
        points, own = agenda.split(points, self._factors * len(cells.ends))
        return Steering(points, cells, own, tilt)

    def combine(
        self,
        paths: coupled.CoupledPaths,
        size: int,
        rng: Generator,
        uniforms: Floats | None = None,
        fold: int = 1,
        forks: int = 0,
    ) -> Floats:
        """Any linear combinations of the payoffs of several coupled paths on one Brownian path."""
        steering = self._steering(int(paths.levels[-1]), size, rng, uniforms)
        steering = steering._replace(baselines=self._baselines, forks=forks)
        draws = self.course.draw(paths, math.prod(self.shape), size, rng, steering, fold)
        has_nan = "entry" in self._partial_operations and np.isnan(draws).any()
        if has_nan and (self.facts.is_exact or self.known.safe_level is None):
            raise domain.out_of_table()
        return draws

    # What the planner may try.

    def leads(self, level: int) -> Floats:
        landmarks, size = self.run.regularity.landmarks, self.dimension((-1, level))
        if not (landmarks and size) or self.course.head or self.scheme.heston:
            return super().leads(level)
        rows, times = range(1 + max(row for row, _ in landmarks)), self.course.timing.mesh
        looked_at = times._replace(dates=np.where(times.dates >= 0, mesh.LOOK, mesh.NO_DATE))

        def ends(z: Floats) -> Floats:
            paths, rng = z.shape[1], np.random.default_rng(0)
            recording = Recording(rows, np.array([times.stretches]), paths)
            steering = self._steering(level, paths, rng, distribution(z.clip(-8, 8)))
            self.course.on(looked_at, recording).scout(level, paths, steering)
            return recording.states[:, 0]

        return leading_to(landmarks, ends, size)

    def tilt(self, level: int, shifts: Floats, shares: Floats, baselines: Floats) -> Tilt:
        cells = self._shape(level)[0]
        totals = np.empty((len(cells.ends), self._factors, len(shares)))
        brownian = self._factors * len(cells.ends)
        points, leans = self.course.agenda.split(np.ascontiguousarray(shifts.T), brownian)
        bridge(Noise(np.empty(0, np.uint64), points, cells, self._factors, NO_TILT), 0, totals)
        integrals = np.pad(totals.cumsum(axis=0), ((1, 0), (0, 0), (0, 0))).T
        return Tilt(shares, cells.edges, integrals.copy(), baselines, leans.T.copy())

    def tilted(self, tilt: object) -> Self:
        fitting = (self._factors, math.prod(self.shape))
        if not isinstance(tilt, Tilt) or (tilt.shifts.shape[1], len(tilt.baselines)) != fitting:
            return self
        if tilt.leans.shape[1] != self.course.agenda.coordinates:
            return self
        return self._as(self._variant._replace(tilt=tilt))

    def turned(self, axes: Floats) -> Self:
        return self._as(self._variant._replace(axes=axes))

    def sharpened(self) -> Self | None:
        return self._sharpened

    @cached_property
    def _sharpened(self) -> Self | None:
        if self.scheme.higher_order is None or self.facts.is_exact:
            return None
        other = self._as(self._variant._replace(is_higher_order=True))
        return None if len(self._variant.tilt.shares) and other._factors != self._factors else other


def _made_again(recipe: Callable[[], PathProblem], variant: Variant) -> PathProblem:
    return recipe()._as(variant)
