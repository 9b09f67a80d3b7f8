"""A user's drift and diffusion, and the step that they need."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.emit import loops
from umlmc.compiler.facts.bounds import open_edges, partial_operations
from umlmc.compiler.functions import Function
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Program, Value, apply, is_zero
from umlmc.numerics.jit import Floats
from umlmc.sde.forms.choice import Forms
from umlmc.sde.forms.rows import System
from umlmc.sde.stages import Step, Surroundings, Timing
from umlmc.sde.steps import additive, milstein, second_order, strong
from umlmc.sde.user import timing
from umlmc.sde.user.smoothness import Followed, Smoothness

MAX_DIMENSION = 64
_SIMPLE_STEP = 30  # a program's `work`
# So that no rounding in a kernel puts a step before the jump in t that it follows.
_JUST_AFTER = 1 + 2.0**-48
_Scheme = tuple[list[Value], dict[str, Any]]  # the next state, and the traits of its `Step`
_STRONG = {"reshape": additive.integrate_time, "variance_rate": 2.5, "early_rate": 1.5}
_LEAST_SHARE = 2.0**-4  # of a geometric row, that one step may leave. Fine steps never meet it

_SEVERAL_MOTIONS = (
    "The payoff jumps on a date before the last, and several Brownian motions move a row whose "
    "noise is not additive. Only Heston's form, and SABR's with β = 1, have a step for that."
)


class Needs(NamedTuple):
    """Of a general step."""

    looked_into: bool = False  # if the SDE is scalar, the step then has its coefficients
    jumps: bool = False  # may the payoff? A higher strong order then pays
    early: bool = False  # does it, on a date before the last? Then β is the strong order
    plain: bool = False  # must it have just one factor for each Brownian motion?


def _at(function: Function, t: Any, states: Floats, values: Floats) -> Floats:
    """At one time, or one for each of `states`, which are (rows, n)."""
    size = states.shape[1]
    points = np.vstack([np.broadcast_to(t, size), states, np.repeat(values[:, None], size, axis=1)])
    return function.evaluate(points[: function.signature.inputs])


def usual_spread(start: Floats, drift: Floats, diffusion: Floats, horizon: float) -> Floats:
    """Roughly how far each row moves. It only sets the scale of the points that are tried."""
    sizes = np.abs(diffusion).reshape(len(start), -1).sum(axis=1)
    moves = np.nan_to_num(np.abs(drift).ravel() * horizon + sizes * horizon**0.5, posinf=0)
    sizes = np.where(start == 0, 1.0, np.abs(start))
    return np.where(moves > 0, moves, sizes)


class Equation:
    """It makes a `Step` for any start and any values of its parameters."""

    def __init__(
        self,
        drift: Function,
        diffusion: Function,
        start: Floats,
        horizon: float,
        values: Floats,
        correlation: Floats,
        stratonovich: bool = False,
        base: "Equation | None" = None,
    ) -> None:
        """If it only adds tangents to a `base`, it grows and commutes as that does."""
        self.drift, self.diffusion, self.correlation = drift, diffusion, correlation
        self.state, self._parameters, self._horizon = drift.shape, len(values), horizon
        self.stratonovich, self.manner = stratonovich, " by Stratonovich" if stratonovich else ""
        slope, noise = (_at(each, 0.0, start[:, None], values) for each in (drift, diffusion))
        self.spread = usual_spread(start, slope, noise, horizon)
        self.written: dict[str, object] = {}
        self._steps: dict[object, tuple[Step, loops.Loop]] = {}
        self._tame_drift: bool = (
            base._tame_drift if base else self._is_superlinear(drift, start, values)
        )
        self._is_wild: bool = (
            base._is_wild if base else self._is_superlinear(diffusion, start, values)
        )
        self._tame_noise = self._tame_drift and self._is_wild

        # What holds at any state, and for any values of the parameters.
        rows, programs = range(1, len(start) + 1), (drift.program, diffusion.program)
        self.partial_operations = {name for p in programs for name in partial_operations(p, rows)}
        met = [
            (p.nodes[k], flaw) for p in programs for k, flaw in open_edges(p, None, rows).items()
        ]
        roots = [n for n, flaw in met if flaw in (Flaw.ROOT, Flaw.POLE) and n.operation != "divide"]
        self.is_recorded = "call" not in self.partial_operations
        self._has_tangents = self.is_recorded and not roots
        self._is_smooth = self.is_recorded and all(flaw == Flaw.NONE for _, flaw in met)
        self._is_callable_anywhere = self.is_recorded or self._can_call_anywhere(start, values)

        reads = diffusion.reads()
        columns = len(reads) // len(start)
        self._separate = all(
            r.intersection(rows) <= {1 + k // columns} for k, r in enumerate(reads)
        )
        self._additive = frozenset().union(*reads).isdisjoint(rows)
        is_diagonal = self._separate and len(diffusion.shape) < 2
        self._commutes: bool = (
            base._commutes if base else len(correlation) == 1 or self._additive or is_diagonal
        )
        read = frozenset().union(*reads, *drift.reads())
        self._timed, self._constant = 0 in read, read.isdisjoint(rows)
        is_apart = all(r.intersection(rows) <= {1 + k} for k, r in enumerate(drift.reads()))
        self._has_one_motion = len(correlation) == 1 or (is_diagonal and is_apart)  # for each row
        self._is_recognised = self.is_recorded

    def __getstate__(self) -> dict[str, Any]:
        kept = {k: v for k, v in vars(self).items() if k not in ("_coefficients", "forms")}
        return kept | {"_steps": {}}

    @cached_property
    def forms(self) -> Forms | None:
        if not self._is_recognised:
            return None
        size, traits = math.prod(self.state), (self.stratonovich, self._tame_drift)
        return Forms(System(self._as_given, size, self._parameters, self.correlation, *traits))

    def unrecognised(self) -> "Equation":
        """The same, with general steps alone."""
        twin = copy.copy(self)
        twin._is_recognised, twin._steps = False, self._steps
        return twin

    def _diffusion(self, t: Value, x: list[Value], p: list[Value]) -> milstein.Matrix:
        matrix: milstein.Matrix = [{} for _ in x]
        shape = self.diffusion.shape
        for k, entry in enumerate(self.diffusion([t, *x, *p])):
            row, column = divmod(k, shape[1]) if len(shape) == 2 else (k, k)
            if not is_zero(entry):
                matrix[row][column] = entry
        return matrix

    def _as_given(
        self, t: Value, x: list[Value], p: list[Value]
    ) -> tuple[list[Value], milstein.Matrix]:
        return self.drift([t, *x, *p]), self._diffusion(t, x, p)

    def _is_superlinear(self, function: Function, start: Floats, values: Floats) -> bool:
        rng = np.random.default_rng(0)
        directions = rng.standard_normal((len(start), 8)) * (np.abs(start) + self.spread)[:, None]
        directions, times = np.hstack([directions, -directions]), self._horizon * rng.random(16)
        values = np.where(values == 0, 1.0, values)  # it may be replaced
        try:
            near, far = (np.abs(_at(function, times, k * directions, values)) for k in (1e6, 1e12))
        except (IndexError, ArithmeticError, ValueError):
            return False
        return bool(np.any(np.isinf(far) | (far / 1e6**1.15 > np.maximum(near, 1e-200))))

    def _can_call_anywhere(self, start: Floats, values: Floats) -> bool:
        """On both sides of x0 and of 0. A function that was not recorded may raise."""
        rng, sizes = np.random.default_rng(0), np.logspace(-2, 2, 128)
        states = rng.standard_normal((len(start), 128)) * (np.abs(start) + self.spread)[:, None]
        states = states * sizes + start[:, None] * (np.arange(128) % 2)
        try:
            for function in (self.drift, self.diffusion):
                _at(function, self._horizon * rng.random(128), states, values)
        except (IndexError, ArithmeticError, ValueError):
            return False
        return True

    def coefficients(
        self, t: Value, h: Value, p: list[Value], exactly: bool = False
    ) -> milstein.Coefficients:
        """In Itô's form, on symbols. If `exactly`, they take tangents even beside a root."""
        t = t * _JUST_AFTER

        def drift(x: list[Value]) -> list[Value]:
            return self.drift([t, *x, *p])

        c = milstein.Coefficients(
            drift,
            partial(self._diffusion, t, p=p),
            self.correlation,
            self._additive,
            self._separate,
            self._has_tangents or exactly,
        )
        return milstein.from_stratonovich(c, h) if self.stratonovich else c

    def _inputs(self, graph: Graph) -> tuple[Value, list[Value], list[Value]]:
        """t, x and the parameters."""
        x, p = (
            graph.inputs("x", range(math.prod(self.state))),
            graph.inputs("p", range(self._parameters)),
        )
        return graph.inputs("t", [0])[0], x, p

    def _milstein(self, graph: Graph) -> _Scheme:
        (t, x, p), (h,) = self._inputs(graph), graph.inputs("h", [0])
        c, motions = self.coefficients(t, h, p), len(self.correlation)
        w = milstein.correlated(self.correlation, graph.inputs("w", range(motions)))
        drift = milstein.drift(c, x, h, self._tame_drift)
        noise = milstein.noise(c, x, h, w, self._tame_noise)
        # Where Lévy areas are needed and left out, a kink in the payoff leaves 3/2.
        rate = 2.0 if self._commutes else 1.5
        moved = [old + (a + b) for old, a, b in zip(x, drift, noise, strict=True)]
        return moved, {"factors": motions, "antithetic": motions > 1, "variance_rate": rate}

    def _strong(self, graph: Graph) -> _Scheme:
        (t, x, p), (h,) = self._inputs(graph), graph.inputs("h", [0])
        z = graph.inputs("w", range(2 * len(self.correlation)))
        moved = additive.step(partial(self.coefficients, h=h, p=p), t, x, h, z, self._tame_drift)
        return moved, {"factors": len(z), **_STRONG}

    def _strong_for_one_motion(self, graph: Graph) -> _Scheme:
        (t, x, p), (h,) = self._inputs(graph), graph.inputs("h", [0])
        at, z = (
            partial(self.coefficients, h=h, p=p),
            graph.inputs("w", range(2 * len(self.correlation))),
        )
        moved = strong.step(at, t, x, h, z, self._tame_drift, self._is_smooth)
        if self.partial_operations:
            moved = second_order.within_domain(at(t + 0.5 * h), moved, self._milstein(graph)[0])
        return moved, {"factors": len(z), **_STRONG}

    def _second_order(self, graph: Graph) -> _Scheme:
        (t, x, p), (h,) = self._inputs(graph), graph.inputs("h", [0])
        c = self.coefficients(t + 0.5 * h, h, p)
        w = milstein.correlated(self.correlation, graph.inputs("w", range(len(self.correlation))))
        moved = second_order.step(c, x, h, w, self._tame_drift, self._is_smooth)
        if self.partial_operations:
            moved = second_order.within_domain(c, moved, self._milstein(graph)[0])
        return moved, {"factors": len(w), "antithetic": True, "variance_rate": 3.0}

    def _made(
        self, scheme: Callable[[Graph], _Scheme], positive: tuple[int, ...]
    ) -> tuple[Step, loops.Loop]:
        """A step that lacks its start and its parameters, and its loop."""
        if (key := (scheme.__name__, positive)) not in self._steps:
            graph = Graph()
            moved, traits = scheme(graph)
            for row, x in zip(positive, graph.inputs("x", positive), strict=True):
                least = _LEAST_SHARE * x
                moved[row] = apply("select", (moved[row] < least) * (x > 0), least, moved[row])
            program = graph.program(moved)
            loop = loops.advancing(program, self._parameters)
            traits |= {"weight": max(program.work / _SIMPLE_STEP, 1), "exact": self._constant}
            self._steps[key] = Step(loop.kernel, (), (), **traits), loop
        return self._steps[key]

    @cached_property
    def _coefficients(self) -> loops.Loop:
        graph = Graph()
        t, x, p = self._inputs(graph)
        c = self.coefficients(t, 2.0**-22 * self._horizon, p)
        both = graph.program([c.drift(x)[0], c.diffusion(x)[0].get(0, 0.0)])
        return loops.evaluating(both, self._parameters)

    def step(
        self, start: Floats, values: Floats, needs: Needs, positive: tuple[int, ...] = ()
    ) -> Step:
        """A general one. The rows in `positive` never cross 0 from above."""
        inner = self._coefficients if needs.looked_into and not self.state else None
        timing, surroundings = self.timing(start, values), self.surroundings(start, values)

        def by(scheme: Callable[[Graph], _Scheme], sharper: Any = None) -> Step:
            step, loop = self._made(scheme, positive)
            return replace(
                step,
                parameters=loop.parameters(values),
                start=tuple(start.tolist()),
                coefficients=inner and inner.kernel,
                terms=inner.parameters(values) if inner else None,
                program=loop.program,
                coefficient_program=inner.program if inner else None,
                timing=timing,
                surroundings=surroundings,
                sharper=sharper,
            )

        is_possible = self._additive or len(self.correlation) == 1
        is_offered = is_possible and not self._tame_noise and self._is_callable_anywhere
        sharper = partial(by, self._second_order) if is_offered else None
        is_free = not (needs.plain or inner or self._constant)
        # A small error can have a large effect if the payoff jumps, or the drift is superlinear.
        if is_free and self._additive and (needs.jumps or self._tame_drift):
            return by(self._strong, None if needs.jumps else sharper)
        if is_free and needs.early:
            if not self._has_one_motion:
                return replace(by(self._milstein), slow_because=_SEVERAL_MOTIONS)
            if not self._tame_noise and self._is_callable_anywhere:
                return by(self._strong_for_one_motion)
        return by(self._milstein, sharper)

    def timing(self, start: Floats, values: Floats) -> Callable[[Floats], Timing] | None:
        return partial(self._timing, self.programs(values), start) if self._timed else None

    def surroundings(
        self, start: Floats, values: Floats, followed: bool = False
    ) -> Callable[..., Surroundings]:
        """If the step has `followed` all that the coefficients do, they say only where paths go."""
        kind = Followed if followed else Smoothness
        return partial(kind, self.programs(values), start, self._is_wild)

    def programs(self, values: Floats) -> dict[str, Program]:
        """The drift's and the diffusion's, as functions of t and the rows alone."""
        graph = Graph()
        inputs = [*graph.inputs("x", range(1 + math.prod(self.state))), *values.tolist()]
        functions = {"drift": self.drift, "diffusion": self.diffusion}
        return {name: graph.program(function(inputs)) for name, function in functions.items()}

    def _timing(self, programs: dict[str, Program], start: Floats, dates: Floats) -> Timing:
        """A coefficient may vanish at the start itself."""
        scales = np.where(start == 0, self.spread, np.minimum(self.spread, np.abs(start)))
        return timing.survey(programs, start + 1e-3 * scales, dates)
