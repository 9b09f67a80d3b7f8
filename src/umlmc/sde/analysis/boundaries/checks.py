"""What can be told of an SDE's boundaries before any path is drawn: above all, whether β > 1."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.bounds import open_edges
from umlmc.compiler.functions import Function
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Program, Value, is_zero
from umlmc.numerics.jit import Floats
from umlmc.sde.analysis.structure import Structure
from umlmc.sde.coefficients import Coefficients, correlated, dot, whitened
from umlmc.sde.model.boundaries import Boundaries
from umlmc.sde.model.model import Model
from umlmc.sde.model.shapes import Curved, Flat, Setting, Shape
from umlmc.sde.programs import State

_TIMES = np.array([0.0, 0.137, 0.382, 0.618, 0.941])  # of the horizon, to look at a boundary
_REACHES = 2.0 ** np.arange(-40, 40, 0.25)  # of a spread, at which a curved boundary is sought
_NEGLIGIBLE = 1e-6  # beside the same at x0. A root of a rounding error is less
_HAIR = 2.0**-40  # of a boundary's position. It is far more than a rounding error
_PROBE = 1e-5  # of a component's spread, for a central difference
_DEPTHS = 2.0 ** np.arange(-16, 4, 0.25)  # of a spread, inside a curved boundary
_MOST_RAYS = 8  # along which those are looked at
_MISLEADING = 4.0  # times the true distance
_CLEARANCE = 3.0  # deviations of a step, within which the distance must be right
_STEPS_ACROSS = 4  # that the square of the width between two boundaries must hold


class Verdict(NamedTuple):
    is_slow: bool = False  # is β known to be at most 1?
    doubt: str = ""  # why, or why it may be


class Scales(NamedTuple):
    """What is known of the paths' lives before any is drawn."""

    first_step: float  # a guess
    is_stiff: Callable[[float], bool]  # does the drift change by more than itself over this step?
    longest_step: float  # that shows how near a curved boundary is
    must_leave: bool  # does theory say that the time to leave has an exponential tail?


def _components_read(function: Function, size: int) -> set[int]:
    return {k - 1 for k in frozenset().union(*function.reads()) if 1 <= k <= size}


def _edges_read(function: Function, kinds: set[Flaw], size: int) -> set[int]:
    """The components that decide which side of such a singularity it is on."""
    reads = function.program.node_reads()
    found = (reads[k] for k, kind in open_edges(function.program).items() if kind in kinds)
    return {k - 1 for k in frozenset().union(*found) if 1 <= k <= size}


class BoundaryChecks:
    def __init__(self, boundaries: Boundaries, model: Model, structure: Structure) -> None:
        self._boundaries, self._structure, self._v = boundaries, structure, model.variables()
        self._start, self._spread = self._v.x, model.equation.spread
        self._horizon = 1.0 if model.is_endless else float(model.dates[-1])

    def _at(self, t: Value) -> Coefficients:
        return self._structure.coefficients(t, _PROBE**2 * self._horizon, self._v.p)

    def _setting(self, t: Value) -> Setting:
        return Setting(_PROBE * self._horizon, self._v, lambda x: whitened(self._at(t), x))

    def _program(self, function: Callable[[Value, State], State]) -> Program:
        graph = Graph()
        t, *x = graph.inputs("x", range(1 + len(self._start)))
        return graph.program(function(t, x))

    def _evaluate(self, function: Callable[[Value, State], State], points: Floats) -> Floats:
        """`points` have t first."""
        return evaluator(self._program(function))(np.ascontiguousarray(points))

    @cached_property
    def _noisy_components(self) -> set[int]:
        graph = Graph()
        t, *x = graph.inputs("x", range(1 + len(self._start)))
        return {
            k for k, loads in enumerate(whitened(self._at(t), x)) if not all(map(is_zero, loads))
        }

    def check(self) -> None:
        """Refuse what has no meaning."""
        self._check_start()
        self._check_function()
        reflecting = self._boundaries.reflecting
        if reflecting and self._noisy_components and self._is_quiet(reflecting):
            raise ValueError(
                "the diffusion vanishes at a reflecting boundary, so no noise can push a path back "
                "from it. Move the boundary a little inside, or leave it out if paths cannot "
                "cross it"
            )

    def _check_start(self) -> None:
        """A path may start on a reflecting boundary, but not on an absorbing one."""
        x = self._start[0]
        for name, shape in (
            ("absorb", self._boundaries.absorbing),
            ("reflect", self._boundaries.reflecting),
        ):
            if (
                isinstance(shape, Curved)
                and not (value := shape.function(0.0, self._start, self._v)) > 0
            ):
                raise ValueError(f"absorb must be positive inside, but at x0 it is {value:g}")
            if isinstance(shape, Flat):
                lower = shape.lower(0.0, self._v) if shape.lower else -math.inf
                upper = shape.upper(0.0, self._v) if shape.upper else math.inf
                if not lower < upper:
                    raise ValueError(f"{name} must have lower < upper, not {lower:g} and {upper:g}")
                if name == "absorb" and x in (lower, upper):
                    raise ValueError(
                        f"x0 is on an absorbing boundary, {x:g}, so it would leave at once"
                    )
                if not lower <= x <= upper:
                    raise ValueError(
                        f"x0 is {x:g}, outside {name}'s boundaries, {lower:g} and {upper:g}"
                    )

    def _around(self) -> Floats:
        """x0 and some states near it, at each of `_TIMES`."""
        shifts = np.random.default_rng(0).standard_normal((len(self._start), len(_TIMES)))
        shifts *= 0.1 * self._spread[:, None] * (_TIMES > 0)
        return np.vstack([_TIMES * self._horizon, np.array(self._start)[:, None] + shifts])

    @cached_property
    def _crossings(self) -> tuple[Floats, Floats]:
        """Just inside and outside a curved boundary, where each axis from x0 first meets it."""
        shape = self._boundaries.absorbing
        assert isinstance(shape, Curved)
        evaluate = evaluator(self._program(lambda t, x: [shape.function(t, x, self._v)]))
        steps = np.vstack([np.zeros(len(self._start)), np.diag(self._spread)])
        steps, origin = np.hstack([steps, -steps]), np.array([0.0, *self._start])[:, None]
        points = origin[:, :, None] + steps[:, :, None] * _REACHES
        beyond = (evaluate(points.reshape(len(origin), -1)) <= 0).reshape(-1, len(_REACHES))
        lines = np.flatnonzero(beyond.any(axis=1))
        first = beyond.argmax(axis=1)[lines]
        inside, outside = points[:, lines, np.maximum(first - 1, 0)], points[:, lines, first]
        for _ in range(60 if len(lines) else 0):
            middle = np.ascontiguousarray(0.5 * (inside + outside))
            is_in = evaluate(middle)[0] > 0
            inside, outside = np.where(is_in, middle, inside), np.where(is_in, outside, middle)
        return inside, outside

    def _check_function(self) -> None:
        """Its value must tell how far the boundary is."""
        if isinstance(shape := self._boundaries.absorbing, Curved):
            inside, outside = (
                self._evaluate(lambda t, x: [shape.function(t, x, self._v)], points)[0]
                for points in self._crossings
            )
            if np.any(inside - outside > _NEGLIGIBLE * shape.function(0.0, self._start, self._v)):
                raise ValueError(
                    "absorb must fall to zero at the boundary, and not be discontinuous there, as "
                    "a comparison is: write 1 - x, and not x < 1"
                )

    def _is_quiet(self, shape: Shape) -> bool:
        """Whether some boundary gets no noise across it."""
        if isinstance(shape, Flat):

            def speeds(t: Value, x: State) -> State:
                places = [self._start[0]]
                for side, at in zip(shape.sides, shape.positions(t, self._v), strict=True):
                    places += [at, at + side * _HAIR * abs(at)]
                return [shape.speed(self._setting(t), [at, *x[1:]]) for at in places]

            # Noise that is only small, as σx is near 0, is much the same a hair inside.
            usual, *found = self._evaluate(speeds, self._around())
            return any(
                np.all((there <= _NEGLIGIBLE * usual) & (there <= inside / 2))
                for there, inside in zip(found[::2], found[1::2], strict=True)
            )
        points = self._crossings[0]
        if not points.size:
            assert isinstance(self._boundaries.absorb, Function)
            read = _components_read(self._boundaries.absorb, len(self._start))
            return self._noisy_components.isdisjoint(read)
        # As if the function fell evenly from x0, and the noise were what it is there.
        gaps = np.abs(points[1:] - np.array(self._start)[:, None])
        sizes = np.abs(np.array(self._setting(0.0).noise(self._start))).sum(axis=1)
        usual = (
            shape.function(0.0, self._start, self._v)
            * sizes[gaps.argmax(axis=0)]
            / gaps.max(axis=0)
        )
        every = np.repeat(points[:, :, None], len(_TIMES), axis=2)
        every[0] = _TIMES * self._horizon
        there = self._evaluate(
            lambda t, x: [shape.speed(self._setting(t), t, x)], every.reshape(len(points), -1)
        )
        quiet = there.reshape(-1, len(_TIMES)).max(axis=1) <= _NEGLIGIBLE * usual
        return bool(quiet.any() if len(self._start) == 1 else quiet.all())

    def _commutes(self) -> bool:
        """Whether two arbitrary mixtures of the diffusion's columns have no Lie bracket."""
        count = len(self._at(0.0).correlation)
        one, other = np.random.default_rng(0).standard_normal((2, count)).tolist()
        nudge = _PROBE * math.sqrt(self._horizon)

        def changes(t: Value, x: State) -> State:
            def field(mixture: State, at: State) -> State:
                return [
                    dot(loads, correlated(self._at(t).correlation, mixture))
                    for loads in self._at(t).diffusion(at)
                ]

            def change(of: State, along: State) -> State:
                ends = (
                    [v + s * nudge * by for v, by in zip(x, field(along, x), strict=True)]
                    for s in (1, -1)
                )
                return [a - b for a, b in zip(*(field(of, end) for end in ends), strict=True)]

            return [*change(one, other), *change(other, one)]

        first, second = np.split(self._evaluate(changes, self._around()), 2)
        return not np.any(
            np.abs(first - second) > 1e-3 * np.nanmax(np.abs(first), axis=1, initial=0)[:, None]
        )

    def verdict(self) -> Verdict:
        absorb, on_exit, size = self._boundaries.absorb, self._boundaries.on_exit, len(self._start)
        shape = self._boundaries.absorbing
        if shape is None or (size == 1 and not self._noisy_components):
            return Verdict()
        if self._is_quiet(shape):
            return Verdict(
                True,
                "The diffusion vanishes at an absorbing boundary, or runs along it, so no bridge "
                "smooths the question of whether a path has met it. Move the boundary a little "
                "inside, or leave it out if paths cannot reach it.",
            )
        if size > 1 and not self._commutes():
            return Verdict(
                True,
                "The noise of this system does not commute, so a step knows the state, and its "
                "distance from the boundary, only to √h. models.heston has barriers of its own.",
            )
        deciding = (
            _components_read(absorb, size) & self._noisy_components
            if isinstance(absorb, Function)
            else {0}
        )
        if isinstance(on_exit, Function):
            fixed = deciding if len(deciding) == 1 else set()
            if _components_read(on_exit, size) & self._noisy_components - fixed:
                return Verdict(
                    True,
                    "on_exit reads the place of exit along the boundary, which a step knows only "
                    "to √h. It may read t, a component with no noise, and the one that a flat "
                    "boundary bounds.",
                )
            if _edges_read(on_exit, {Flaw.JUMP}, size) - self._noisy_components:
                return Verdict(
                    False, "on_exit is discontinuous in a component that has no noise to smooth it."
                )
        if (
            isinstance(absorb, Function)
            and len(deciding) > 1
            and _edges_read(absorb, {Flaw.KINK, Flaw.JUMP}, size)
        ):
            return Verdict(
                False,
                "The boundary may have corners, where no one bridge can monitor it. Round them "
                "off.",
            )
        return Verdict()

    def _distances(self) -> list[float]:
        """From x0 to each boundary."""
        shapes = (self._boundaries.absorbing, self._boundaries.reflecting)
        distances = [
            shape.distances(self._setting(0.0), 0.0, self._start) for shape in shapes if shape
        ]
        return [float(distance) for each in distances for distance in each]  # type: ignore[arg-type]

    def distances_in_time(self) -> Callable[[Floats], Floats]:
        """From the times of the boundaries and of the noise: x0's distance at each boundary."""
        graph = Graph()
        t, frozen = graph.inputs("x", range(2))
        shapes = (shape for shape in self._boundaries.shapes.values())
        distances = (shape.distances(self._setting(frozen), t, self._start) for shape in shapes)
        return evaluator(graph.program([distance for each in distances for distance in each]))

    @cached_property
    def _trusted_distance(self) -> float:
        """How far inside a curved boundary its function's value still tells the distance.

        Where the function has levelled off, a path seems far away, and its crossings are missed.
        """
        shape, start = self._boundaries.absorbing, np.array([0.0, *self._start])[:, None]
        if not isinstance(shape, Curved) or not (crossings := self._crossings[0]).size:
            return math.inf
        offsets = (start - crossings)[1:] / self._spread[:, None]
        nearest = np.argsort(np.abs(offsets).sum(axis=0))[:_MOST_RAYS]
        inwards = np.pad(np.sign(offsets[:, nearest]) * self._spread[:, None], ((1, 0), (0, 0)))
        points = crossings[:, nearest, None] + inwards[:, :, None] * _DEPTHS
        values, speeds = self._evaluate(
            lambda t, x: [shape.function(t, x, self._v), shape.speed(self._setting(t), t, x)],
            points.reshape(len(start), -1),
        ).reshape(2, len(nearest), -1)
        trusted = math.inf
        with np.errstate(all="ignore"):
            for value, seeming in zip(values, values / speeds, strict=True):
                if 0 < value[4] < 1.1 * value[0]:  # it has levelled off before the first depth
                    return float(_DEPTHS[0])
                true = seeming[0] * _DEPTHS / _DEPTHS[0]
                inside = np.logical_and.accumulate(value > 0)
                wrong = np.flatnonzero(inside & (seeming > _MISLEADING * true))
                # Any function levels off midway between two boundaries, and that does no harm.
                if len(wrong) and true[wrong[0]] < true[inside][-1] / _MISLEADING:
                    trusted = min(trusted, float(true[wrong[0] - 1]))
        return trusted

    def longest_step(self) -> float:
        """That tells two boundaries apart, and shows how near a curved one is."""
        distances = sorted(self._distances())
        width = distances[0] + distances[-1] if len(distances) > 1 else math.inf
        return min(width**2 / _STEPS_ACROSS, self.longest_trusted_step())

    def longest_trusted_step(self) -> float:
        """That seldom reaches a curved boundary from where its function has levelled off."""
        return (self._trusted_distance / _CLEARANCE) ** 2

    @cached_property
    def _motion(self) -> Callable[[Floats], Floats]:
        """From t and the state to the drift, and then the sum of each component's noises."""

        def both(t: Value, x: State) -> State:
            return [*self._at(t).drift(x), *(sum(each, 0.0) for each in whitened(self._at(t), x))]

        return evaluator(self._program(both))

    def _is_stiff(self, h: float) -> bool:
        def at(x: Floats) -> list[Floats]:
            return np.split(self._motion(np.append(0.0, x)[:, None])[:, 0], 2)

        start = np.array(self._start)
        drift, noise = at(start)
        with np.errstate(all="ignore"):
            size = np.abs(drift) * h + np.abs(noise) * math.sqrt(h)
            for move in (drift * h + sign * noise * math.sqrt(h) for sign in (1, -1)):
                change = at(start + move)[0] - drift
                if np.linalg.norm(h * change / self._spread) > np.linalg.norm(size / self._spread):
                    return True
        return False

    def scales(self) -> Scales:
        absorbing = self._boundaries.absorbing
        assert absorbing is not None
        guess = (
            float(np.array(absorbing.distances(self._setting(0.0), 0.0, self._start)).min()) ** 2
        )
        flat = [
            shape
            for shape in (self._boundaries.absorbing, self._boundaries.reflecting)
            if isinstance(shape, Flat)
        ]
        is_boxed = {side for shape in flat for side in shape.sides} == {1, -1}
        is_fixed = not any(
            isinstance(bound, Function)
            for pair in self._boundaries[:2]
            if isinstance(pair, tuple)
            for bound in pair
        )
        must_leave = is_boxed and is_fixed and bool(self._noisy_components)
        if self.longest_trusted_step() < guess or not 1e-100 < guess < 1e100:
            guess = min(guess, self._horizon) if guess > 1e-100 else self._horizon
        return Scales(guess, self._is_stiff, self.longest_trusted_step(), must_leave)
