"""A user's drift and diffusion, and the step that they need."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from umlmc.compiler.emit import loops
from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.facts.bounds import open_edges, partial_operations
from umlmc.compiler.facts.roughness import Spots, roughest
from umlmc.compiler.functions import Function, Python, points_around
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Symbol, Value, is_zero
from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.stages import Step, Timing
from umlmc.sde.steps import additive, milstein, second_order
from umlmc.sde.user import timing
from umlmc.support import checks

MAX_DIMENSION = 64
_SIMPLE_STEP = 30  # a program's `work`
_JUST_AFTER = (
    1 + 2.0**-48
)  # so that no rounding in a kernel puts a step before the jump that it follows
_Scheme = tuple[list[Value], dict[str, Any]]  # the next state, and the traits of its `Step`


def _correlation(given: Any, factors: int) -> Floats:
    if given is None:
        return np.eye(factors)
    if factors == 1:
        raise ValueError("correlation needs a system with at least two Brownian motions")
    if np.isscalar(given):
        given = np.where(np.eye(factors), 1.0, checks.number("correlation", given, -1, 1))
    matrix = np.array(given, dtype=float)
    if matrix.shape != (factors, factors):
        raise ValueError(f"correlation must be {factors} × {factors}, not {matrix.shape}")
    symmetric = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    if not symmetric or np.linalg.eigvalsh(matrix)[0] < -1e-12:
        raise ValueError("correlation must be symmetric, positive semidefinite, with unit diagonal")
    return matrix


def _at(function: Function, t: Any, states: Floats, values: Floats) -> Floats:
    """At one time, or one for each of `states`, which are (rows, n)."""
    size = states.shape[1]
    points = np.vstack([np.broadcast_to(t, size), states, np.repeat(values[:, None], size, axis=1)])
    return function.evaluate(points[: function.signature.inputs])


class Equation:
    """It is translated once, and makes a `Step` for any start and any values of its parameters."""

    def __init__(
        self,
        drift: Any,
        diffusion: Any,
        x0: Floats,
        horizon: float,
        parameters: dict[str, float],
        correlation: Any,
        calculus: str,
    ) -> None:
        state, start, values = x0.shape, x0.ravel(), np.array([*parameters.values()])
        signature, first = (
            Signature(True, state, tuple(parameters)),
            np.concatenate([[0], start, values]),
        )
        slope, noise = (
            Python(*named, signature, first)
            for named in (("drift", drift), ("diffusion", diffusion))
        )
        if slope.shape != state:
            raise ValueError(f"drift must return the shape of x0, {state}, not {slope.shape}")
        shape = noise.shape
        if shape != state and not (
            len(shape) == 2 and shape[:1] == state and 1 <= shape[1] <= MAX_DIMENSION
        ):
            also = f", or ({state[0]}, m) with m ≤ {MAX_DIMENSION}" if state else ""
            raise ValueError(f"diffusion must return the shape of x0, {state}{also}, not {shape}")
        self.state, self._parameters = state, len(values)
        self._correlation = _correlation(correlation, shape[-1] if shape else 1)
        self._stratonovich = checks.choice("calculus", calculus, ("ito", "stratonovich")) != "ito"
        self.manner = " by Stratonovich" * self._stratonovich
        sizes = np.abs(noise.at_start).reshape(len(start), -1).sum(axis=1)
        self.has_quiet_rows = bool(state) and not sizes.all()
        # Roughly how far each row moves. It only sets the scale of the points that are tried.
        moves = np.nan_to_num(
            np.abs(slope.at_start).ravel() * horizon + sizes * horizon**0.5, posinf=0
        )
        self.spread = np.where(moves > 0, moves, np.abs(start) + (start == 0))
        points = points_around(start, self.spread, horizon, values)
        self.drift, self.diffusion = slope.translate(points), noise.translate(points)
        self._horizon = horizon
        self._steps: dict[object, tuple[Step, loops.Loop]] = {}
        self._tame_drift = self._is_superlinear(self.drift, start, values)
        self._tame_noise = self._tame_drift and self._is_superlinear(self.diffusion, start, values)
        programs = self.drift.program, self.diffusion.program
        self.partial_operations = set[str]().union(*map(partial_operations, programs))
        flaws = {flaw for program in programs for flaw in open_edges(program).values()}
        is_recorded = "call" not in self.partial_operations
        self._has_tangents = is_recorded and not flaws & {Flaw.ROOT, Flaw.POLE}
        self._is_smooth = is_recorded and not flaws - {Flaw.NONE}
        self._is_callable_anywhere = is_recorded or self._can_call_anywhere(start, values)

        rows, reads = range(1, len(start) + 1), self.diffusion.reads()
        columns = len(reads) // len(start)
        own = ({1 + k // columns} for k in range(len(reads)))
        self._separate = all(
            read.intersection(rows) <= row for read, row in zip(reads, own, strict=True)
        )
        self._additive = frozenset().union(*reads).isdisjoint(rows)
        read = frozenset().union(*reads, *self.drift.reads())
        self._timed, self._constant = 0 in read, read.isdisjoint(rows)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k != "_coefficients"} | {"_steps": {}}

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

    def coefficients(self, t: Value, h: Value, p: list[Value]) -> milstein.Coefficients:
        """In Itô's form, on symbols."""
        t = t * _JUST_AFTER

        def diffusion(x: list[Value]) -> milstein.Matrix:
            matrix: milstein.Matrix = [{} for _ in x]
            for k, entry in enumerate(self.diffusion([t, *x, *p])):
                shape = self.diffusion.shape
                row, column = divmod(k, shape[1]) if len(shape) == 2 else (k, k)
                if not is_zero(entry):
                    matrix[row][column] = entry
            return matrix

        def drift(x: list[Value]) -> list[Value]:
            return self.drift([t, *x, *p])

        c = milstein.Coefficients(
            drift, diffusion, self._correlation, self._additive, self._separate, self._has_tangents
        )
        return milstein.from_stratonovich(c, h) if self._stratonovich else c

    def _inputs(self, graph: Graph) -> tuple[Value, list[Value], list[Value]]:
        """t, x and the parameters."""
        x, p = (
            graph.inputs("x", range(math.prod(self.state))),
            graph.inputs("p", range(self._parameters)),
        )
        return graph.inputs("t", [0])[0], x, p

    def _milstein(self, graph: Graph) -> _Scheme:
        (t, x, p), (h,) = self._inputs(graph), graph.inputs("h", [0])
        c, motions = self.coefficients(t, h, p), len(self._correlation)
        w = milstein.correlated(self._correlation, graph.inputs("w", range(motions)))
        drift = milstein.drift(c, x, h, self._tame_drift)
        noise = milstein.noise(c, x, h, w, self._tame_noise)
        # Where Lévy areas are needed and left out, a kink in the payoff leaves 3/2.
        diagonal = self._separate and len(self.diffusion.shape) < 2
        rate = 2.0 if motions == 1 or self._additive or diagonal else 1.5
        moved = [old + (a + b) for old, a, b in zip(x, drift, noise, strict=True)]
        return moved, {"factors": motions, "antithetic": motions > 1, "variance_rate": rate}

    def _strong(self, graph: Graph) -> _Scheme:
        (t, x, p), (h,) = self._inputs(graph), graph.inputs("h", [0])
        z = graph.inputs("w", range(2 * len(self._correlation)))
        moved = additive.step(partial(self.coefficients, h=h, p=p), t, x, h, z, self._tame_drift)
        return moved, {"factors": len(z), "reshape": additive.integrate_time, "variance_rate": 2.5}

    def _second_order(self, graph: Graph) -> _Scheme:
        (t, x, p), (h,) = self._inputs(graph), graph.inputs("h", [0])
        c = self.coefficients(t + 0.5 * h, h, p)
        w = milstein.correlated(self._correlation, graph.inputs("w", range(len(self._correlation))))
        moved = second_order.step(c, x, h, w, self._tame_drift, self._is_smooth)
        if self.partial_operations:
            moved = second_order.within_domain(c, moved, self._milstein(graph)[0])
        return moved, {"factors": len(w), "antithetic": True, "variance_rate": 3.0}

    def _made(self, scheme: Callable[[Graph], _Scheme]) -> tuple[Step, loops.Loop]:
        """A step that lacks its start and its parameters, and its loop."""
        if scheme not in self._steps:
            graph = Graph()
            moved, traits = scheme(graph)
            program = graph.program(moved)
            loop = loops.advancing(program, self._parameters)
            traits |= {"weight": max(program.work / _SIMPLE_STEP, 1), "exact": self._constant}
            # How fast the levels decay depends on how smooth the user's functions are.
            self._steps[scheme] = Step(loop.kernel, (), (), proven=False, **traits), loop
        return self._steps[scheme]

    @cached_property
    def _coefficients(self) -> loops.Loop:
        graph = Graph()
        t, x, p = self._inputs(graph)
        c = self.coefficients(t, 2.0**-22 * self._horizon, p)
        both = graph.program([c.drift(x)[0], c.diffusion(x)[0].get(0, 0.0)])
        return loops.evaluating(both, self._parameters)

    def step(
        self, start: Floats, values: Floats, looked_into: bool, jumps: bool, plain: bool = False
    ) -> Step:
        """If it may be `looked_into`, and is scalar, the step also has its coefficients.

        A higher strong order pays where a small error can have a large effect: if the payoff
        `jumps`, or the drift is superlinear. A `plain` step has a factor for each Brownian motion.
        """
        inner = self._coefficients if looked_into and not self.state else None

        def by(scheme: Callable[[Graph], _Scheme], sharper: Any = None) -> Step:
            step, loop = self._made(scheme)
            return replace(
                step,
                parameters=loop.parameters(values),
                start=tuple(start.tolist()),
                coefficients=inner and inner.kernel,
                terms=inner.parameters(values) if inner else None,
                program=loop.program,
                coefficient_program=inner.program if inner else None,
                timing=partial(self._timing, start, values) if self._timed else None,
                sharper=sharper,
            )

        if (
            self._additive
            and not (plain or inner or self._constant)
            and (jumps or self._tame_drift)
        ):
            return by(self._strong)
        possible = self._additive or len(self._correlation) == 1
        offered = possible and not self._tame_noise and self._is_callable_anywhere
        return by(self._milstein, partial(by, self._second_order) if offered else None)

    def _signal(self, states: Floats, values: Floats, horizon: float) -> timing.Signal | None:
        """All the coefficients, at each of `states`, in one sum with arbitrary weights."""
        graph, rng = Graph(), np.random.default_rng(0)
        (t,), times, total = graph.inputs("x", [0]), horizon * rng.random(64), list[Value]()
        for state in states.T:
            for function in (self.drift, self.diffusion):
                sizes = np.abs(_at(function, times, np.repeat(state[:, None], 64, axis=1), values))
                entries = function([t, *state.tolist(), *values.tolist()])
                for entry, size in zip(entries, sizes.max(axis=1).tolist(), strict=True):
                    if isinstance(entry, Symbol) and np.isfinite(size):
                        total.append(entry * ((1 + rng.random()) / (size or 1.0)))
        if not total:
            return None
        evaluate = evaluator(graph.program([sum(total) / len(total) ** 0.5]))
        return lambda when: np.nan_to_num(evaluate(when[None])[0], posinf=0, neginf=0)

    def _timing(self, start: Floats, values: Floats, dates: Floats) -> Timing:
        """A coefficient may vanish at the start, so two states near it are tried too."""
        horizon = float(dates[-1])
        shifts = np.random.default_rng(0).uniform(0.2, 0.4, (len(start), 1)) * [0, 1, -1]
        states = (
            start[:, None]
            + shifts * np.minimum(self.spread, np.abs(start) + self.spread * (start == 0))[:, None]
        )
        for tried in (states, states[:, :1]):
            try:
                signal = self._signal(tried, values, horizon)
                return (
                    timing.survey(signal, dates)
                    if signal
                    else Timing(mesh.through(dates), steady=False)
                )
            except IndexError as error:
                failure = error
        raise ValueError(f"drift or diffusion fails before the horizon: IndexError: {failure}")

    def roughest(self, states: Floats, values: Floats, horizon: float) -> tuple[str, Spots, int]:
        """Which coefficient is roughest among and around `states`, and on which line."""
        lines = states.shape[1] // 2
        one, other = states[:, :lines], states[:, lines : 2 * lines]
        found = []
        for name, function in (("drift", self.drift), ("diffusion", self.diffusion)):
            for reach in (0.1, 2):
                evaluate = partial(_at, function, 0.618 * horizon, values=values)
                try:
                    spots = roughest(
                        evaluate, one + reach * (one - other), other + reach * (other - one)
                    )
                except IndexError:  # a table that ends short of these lines
                    spots = Spots(one, one, np.full(lines, np.inf))
                found.append((name, spots, int(spots.orders.argmin())))
        return min(found, key=lambda each: each[1].orders[each[2]])
