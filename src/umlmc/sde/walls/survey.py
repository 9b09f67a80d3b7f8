"""What can be told of an SDE's walls before any path is drawn: above all, whether β > 1."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.bounds import open_edges
from umlmc.compiler.functions import Function
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Program, Value, is_zero
from umlmc.numerics.jit import Floats
from umlmc.sde.steps.milstein import Coefficients, State, correlated, dot
from umlmc.sde.walls.given import Given
from umlmc.sde.walls.lifetimes import Scales
from umlmc.sde.walls.shapes import Curved, Flat, Setting, Shape

_TIMES = np.array([0.0, 0.137, 0.382, 0.618, 0.941])  # of the horizon, at which a wall is looked at
_REACHES = 2.0 ** np.arange(-40, 40, 0.25)  # of a row's spread, at which a curved wall is sought
_NEGLIGIBLE = 1e-6  # beside the same at x0. A root of a rounding error is less
_PROBE = 1e-5  # of a row's spread, for a central difference
_STEPS_ACROSS = 4  # that the square of the width between two walls must hold


class Verdict(NamedTuple):
    is_slow: bool = False  # is β known to be at most 1?
    doubt: str = ""  # why, or why it may be


def whitened(c: Coefficients, x: State) -> list[State]:
    """The diffusion, for independent Brownian motions."""
    units: Any = np.eye(len(c.correlation)).tolist()
    columns = [correlated(c.correlation, unit) for unit in units]
    return [[dot(row, column) for column in columns] for row in c.diffusion(x)]


def _rows_read(function: Function, rows: int) -> set[int]:
    return {k - 1 for k in frozenset().union(*function.reads()) if 1 <= k <= rows}


def _edges_read(function: Function, flaws: set[Flaw], rows: int) -> set[int]:
    """The rows that decide which side of such a flaw it is on."""
    reads = function.program.node_reads()
    found = (reads[k] for k, flaw in open_edges(function.program).items() if flaw in flaws)
    return {k - 1 for k in frozenset().union(*found) if 1 <= k <= rows}


class Survey:
    def __init__(
        self,
        given: Given,
        coefficients: Callable[[Value, Value, State], Coefficients],
        start: Floats,
        spread: Floats,
        horizon: float,
        values: Floats,
    ) -> None:
        """`horizon` is finite, if only nominal."""
        self._given, self._walls, self._spread = given, given.walls, spread
        self._coefficients, self._horizon = coefficients, horizon
        self._start: State = start.tolist()
        self._p: State = values.tolist()

    def _at(self, t: Value) -> Coefficients:
        return self._coefficients(t, _PROBE**2 * self._horizon, self._p)

    def _setting(self, t: Value) -> Setting:
        return Setting(_PROBE * self._horizon, self._p, lambda x: whitened(self._at(t), x))

    def _program(self, function: Callable[[Value, State], State]) -> Program:
        graph = Graph()
        t, *x = graph.inputs("x", range(1 + len(self._start)))
        return graph.program(function(t, x))

    def _evaluate(self, function: Callable[[Value, State], State], points: Floats) -> Floats:
        """`points` have t first."""
        return evaluator(self._program(function))(np.ascontiguousarray(points))

    @cached_property
    def noisy_rows(self) -> set[int]:
        graph = Graph()
        t, *x = graph.inputs("x", range(1 + len(self._start)))
        return {k for k, row in enumerate(whitened(self._at(t), x)) if not all(map(is_zero, row))}

    def check_start(self) -> None:
        """A path may start on a reflecting wall, but not on an absorbing one."""
        x = self._start[0]
        for name, shape in (("absorb", self._walls.absorbing), ("reflect", self._walls.reflecting)):
            if (
                isinstance(shape, Curved)
                and not (value := shape.function(0.0, self._start, self._p)) > 0
            ):
                raise ValueError(f"absorb must be positive inside, but at x0 it is {value:g}")
            if isinstance(shape, Flat):
                lower = shape.lower(0.0, self._p) if shape.lower else -math.inf
                upper = shape.upper(0.0, self._p) if shape.upper else math.inf
                if not lower < upper:
                    raise ValueError(f"{name} must have lower < upper, not {lower:g} and {upper:g}")
                if name == "absorb" and x in (lower, upper):
                    raise ValueError(
                        f"x0 is on an absorbing wall, {x:g}, so it would leave at once"
                    )
                if not lower <= x <= upper:
                    raise ValueError(
                        f"x0 is {x:g}, outside {name}'s walls, {lower:g} and {upper:g}"
                    )

    def _around(self) -> Floats:
        """x0 and some states near it, at each of `_TIMES`."""
        shifts = np.random.default_rng(0).standard_normal((len(self._start), len(_TIMES)))
        shifts *= 0.1 * self._spread[:, None] * (_TIMES > 0)
        return np.vstack([_TIMES * self._horizon, np.array(self._start)[:, None] + shifts])

    @cached_property
    def _crossings(self) -> tuple[Floats, Floats]:
        """Just inside and outside a curved wall, where it is first met along each row from x0."""
        shape = self._walls.absorbing
        assert isinstance(shape, Curved)
        evaluate = evaluator(self._program(lambda t, x: [shape.function(t, x, self._p)]))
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

    def check_function(self) -> None:
        """Its value must tell how far the wall is."""
        if isinstance(shape := self._walls.absorbing, Curved):
            inside, outside = (
                self._evaluate(lambda t, x: [shape.function(t, x, self._p)], points)[0]
                for points in self._crossings
            )
            if np.any(inside - outside > _NEGLIGIBLE * shape.function(0.0, self._start, self._p)):
                raise ValueError(
                    "absorb must fall to zero at the wall, and not jump there as a comparison "
                    "does: write 1 - x, and not x < 1"
                )

    def is_quiet(self, shape: Shape) -> bool:
        """Whether some wall gets no noise across it."""
        if isinstance(shape, Flat):

            def speeds(t: Value, x: State) -> State:
                walls = shape.positions(t, self._p)
                return [
                    shape.speed(self._setting(t), [at, *x[1:]]) for at in (self._start[0], *walls)
                ]

            usual, *found = self._evaluate(speeds, self._around())
            return any(np.all(speed <= _NEGLIGIBLE * usual) for speed in found)
        points = self._crossings[0]
        if not points.size:
            return self.noisy_rows.isdisjoint(_rows_read(self._given.absorb, len(self._start)))  # type: ignore[arg-type]
        # As if the function fell evenly from x0, and the noise were what it is there.
        gaps = np.abs(points[1:] - np.array(self._start)[:, None])
        sizes = np.abs(np.array(self._setting(0.0).noise(self._start))).sum(axis=1)
        usual = (
            shape.function(0.0, self._start, self._p)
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
                    dot(row, correlated(self._at(t).correlation, mixture))
                    for row in self._at(t).diffusion(at)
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
        absorb, on_exit, rows = self._given.absorb, self._given.on_exit, len(self._start)
        shape = self._walls.absorbing
        if shape is None or (rows == 1 and not self.noisy_rows):
            return Verdict()
        if self.is_quiet(shape):
            return Verdict(
                True,
                "The diffusion vanishes at an absorbing wall, or runs along it, so no bridge "
                "smooths the question of whether a path has met it. Move the wall a little inside, "
                "or leave it out if paths cannot reach it.",
            )
        if rows > 1 and not self._commutes():
            return Verdict(
                True,
                "The noise of this system does not commute, so a step knows the state, and its "
                "distance from the wall, only to √h. models.heston has barriers of its own.",
            )
        deciding = (
            _rows_read(absorb, rows) & self.noisy_rows if isinstance(absorb, Function) else {0}
        )
        if isinstance(on_exit, Function):
            fixed = deciding if len(deciding) == 1 else set()
            if _rows_read(on_exit, rows) & self.noisy_rows - fixed:
                return Verdict(
                    True,
                    "on_exit reads the place of exit along the wall, which a step knows only to "
                    "√h. It may read t, a row with no noise, and the row that a flat wall bounds.",
                )
            if _edges_read(on_exit, {Flaw.JUMP}, rows) - self.noisy_rows:
                return Verdict(False, "on_exit jumps with a row that has no noise to smooth it.")
        if (
            isinstance(absorb, Function)
            and len(deciding) > 1
            and _edges_read(absorb, {Flaw.KINK, Flaw.JUMP}, rows)
        ):
            return Verdict(
                False,
                "The wall may have corners, where no one bridge can watch it. Round them off.",
            )
        return Verdict()

    def may_jump(self) -> bool:
        """Whether a coefficient may jump with the state, be it only beyond a wall."""

        def both(t: Value, x: State) -> State:
            c = self._at(t)
            return [*c.drift(x), *(entry for row in c.diffusion(x) for entry in row.values())]

        rows = range(1, 1 + len(self._start))
        return Flaw.JUMP in open_edges(self._program(both), None, rows).values()

    def _rooms(self) -> list[float]:
        """From x0 to each wall."""
        shapes = (self._walls.absorbing, self._walls.reflecting)
        rooms = [shape.rooms(self._setting(0.0), 0.0, self._start) for shape in shapes if shape]
        return [float(room) for each in rooms for room in each]  # type: ignore[arg-type]

    def rooms_in_time(self) -> Callable[[Floats], Floats]:
        """From rows of times, of the walls and of the noise: x0's room at each wall."""
        graph = Graph()
        t, frozen = graph.inputs("x", range(2))
        shapes = (shape for shape in self._walls[:2] if isinstance(shape, Shape))
        rooms = (shape.rooms(self._setting(frozen), t, self._start) for shape in shapes)
        return evaluator(graph.program([room for each in rooms for room in each]))

    def longest_step(self) -> float:
        """That tells two walls apart."""
        rooms = sorted(self._rooms())
        return (rooms[0] + rooms[-1]) ** 2 / _STEPS_ACROSS if len(rooms) > 1 else math.inf

    def _is_stiff(self, h: float) -> bool:
        c, start = self._at(0.0), np.array(self._start)
        drift, noise = (
            np.array(c.drift(self._start)),
            np.array(whitened(c, self._start)).sum(axis=1),
        )
        with np.errstate(all="ignore"):
            for move in (drift * h + sign * noise * math.sqrt(h) for sign in (1, -1)):
                change = np.array(c.drift((start + move).tolist())) - drift
                size = np.abs(drift) * h + np.abs(noise) * math.sqrt(h)
                if np.linalg.norm(h * change / self._spread) > np.linalg.norm(size / self._spread):
                    return True
        return False

    def scales(self) -> Scales:
        absorbing = self._walls.absorbing
        assert absorbing is not None
        guess = float(np.array(absorbing.rooms(self._setting(0.0), 0.0, self._start)).min()) ** 2
        flat = [
            shape
            for shape in (self._walls.absorbing, self._walls.reflecting)
            if isinstance(shape, Flat)
        ]
        is_boxed = {side for shape in flat for side in shape.sides} == {1, -1}
        is_fixed = not any(
            isinstance(bound, Function)
            for pair in self._given[:2]
            if isinstance(pair, tuple)
            for bound in pair
        )
        must_leave = is_boxed and is_fixed and bool(self.noisy_rows)
        return Scales(
            guess if 1e-100 < guess < 1e100 else self._horizon, self._is_stiff, must_leave
        )
