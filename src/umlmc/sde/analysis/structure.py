"""What holds of an equation in every state, and for any values of its parameters."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from umlmc.compiler.facts.bounds import open_edges, partial_operations
from umlmc.compiler.functions import Function
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Program, Value, is_zero
from umlmc.numerics.jit import Floats
from umlmc.sde.coefficients import JUST_AFTER, Coefficients, Matrix, from_stratonovich
from umlmc.sde.model.equation import Equation


def _at(function: Function, t: Any, states: Floats, values: Floats) -> Floats:
    """At one time, or one for each of `states`, which are (components, n)."""
    size = states.shape[1]
    points = np.vstack([np.broadcast_to(t, size), states, np.repeat(values[:, None], size, axis=1)])
    return function.evaluate(points[: function.signature.inputs])


class Structure:
    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        drift, diffusion, size = equation.drift, equation.diffusion, equation.size
        base = equation.base and structure_of(equation.base)
        state, programs = range(1, size + 1), (drift.program, diffusion.program)

        # Growth. A drift that is superlinear must be tamed, and then so must such a diffusion.
        self.is_drift_wild: bool = base.is_drift_wild if base else self._is_superlinear(drift)
        self.is_noise_wild: bool = base.is_noise_wild if base else self._is_superlinear(diffusion)
        self.tames_noise = self.is_drift_wild and self.is_noise_wild

        # Smoothness.
        self.partial_operations = {name for p in programs for name in partial_operations(p, state)}
        met = [
            (p.nodes[k], kind) for p in programs for k, kind in open_edges(p, None, state).items()
        ]
        roots = [n for n, kind in met if kind in (Flaw.ROOT, Flaw.POLE) and n.operation != "divide"]
        self.is_recorded = "call" not in self.partial_operations
        self._has_tangents = self.is_recorded and not roots
        self.is_smooth = self.is_recorded and all(kind == Flaw.NONE for _, kind in met)
        self.may_be_discontinuous = any(kind == Flaw.JUMP for _, kind in met)
        self.is_callable_anywhere = self.is_recorded or self._can_call_anywhere()

        # Which components each coefficient reads.
        by_drift, by_noise = drift.reads(), diffusion.reads()
        columns, self.motions = len(by_noise) // size, len(equation.correlation)
        self._is_separate = all(
            read.intersection(state) <= {1 + k // columns} for k, read in enumerate(by_noise)
        )
        self.is_additive = frozenset().union(*by_noise).isdisjoint(state)
        is_diagonal = self._is_separate and len(diffusion.shape) < 2
        self.commutes: bool = (
            base.commutes if base else self.motions == 1 or self.is_additive or is_diagonal
        )
        is_apart = all(read.intersection(state) <= {1 + k} for k, read in enumerate(by_drift))
        self.has_one_motion_each = self.motions == 1 or (is_diagonal and is_apart)
        read = frozenset().union(*by_noise, *by_drift)
        self.is_timed, self.is_constant = 0 in read, read.isdisjoint(state)

    def programs(self, values: Floats) -> dict[str, Program]:
        """The drift's and the diffusion's, as functions of t and the components alone."""
        graph, equation = Graph(), self.equation
        inputs = [*graph.inputs("x", range(1 + equation.size)), *values.tolist()]
        functions = {"drift": equation.drift, "diffusion": equation.diffusion}
        return {name: graph.program(function(inputs)) for name, function in functions.items()}

    def _diffusion(self, t: Value, x: list[Value], p: list[Value]) -> Matrix:
        matrix: Matrix = [{} for _ in x]
        shape = self.equation.diffusion.shape
        for k, entry in enumerate(self.equation.diffusion([t, *x, *p])):
            component, column = divmod(k, shape[1]) if len(shape) == 2 else (k, k)
            if not is_zero(entry):
                matrix[component][column] = entry
        return matrix

    def as_given(self, t: Value, x: list[Value], p: list[Value]) -> tuple[list[Value], Matrix]:
        return self.equation.drift([t, *x, *p]), self._diffusion(t, x, p)

    def _is_superlinear(self, function: Function) -> bool:
        start, values = self.equation.usual_start, self.equation.usual_values
        rng = np.random.default_rng(0)
        directions = (
            rng.standard_normal((len(start), 8)) * (np.abs(start) + self.equation.spread)[:, None]
        )
        directions, times = (
            np.hstack([directions, -directions]),
            self.equation.usual_horizon * rng.random(16),
        )
        values = np.where(values == 0, 1.0, values)  # it may be replaced
        try:
            near, far = (np.abs(_at(function, times, k * directions, values)) for k in (1e6, 1e12))
        except (IndexError, ArithmeticError, ValueError):
            return False
        return bool(np.any(np.isinf(far) | (far / 1e6**1.15 > np.maximum(near, 1e-200))))

    def _can_call_anywhere(self) -> bool:
        """On both sides of x0 and of 0. A function that was not recorded may raise."""
        start, values = self.equation.usual_start, self.equation.usual_values
        rng, sizes = np.random.default_rng(0), np.logspace(-2, 2, 128)
        states = (
            rng.standard_normal((len(start), 128)) * (np.abs(start) + self.equation.spread)[:, None]
        )
        states = states * sizes + start[:, None] * (np.arange(128) % 2)
        try:
            for function in (self.equation.drift, self.equation.diffusion):
                _at(function, self.equation.usual_horizon * rng.random(128), states, values)
        except (IndexError, ArithmeticError, ValueError):
            return False
        return True

    def coefficients(
        self, t: Value, h: Value, p: list[Value], exactly: bool = False
    ) -> Coefficients:
        """In Itô's form, on symbols. If `exactly`, they take tangents even beside a root."""
        t = t * JUST_AFTER

        def drift(x: list[Value]) -> list[Value]:
            return self.equation.drift([t, *x, *p])

        c = Coefficients(
            drift,
            partial(self._diffusion, t, p=p),
            self.equation.correlation,
            self.is_additive,
            self._is_separate,
            self._has_tangents or exactly,
        )
        return from_stratonovich(c, h) if self.equation.is_stratonovich else c


structure_of = lru_cache(maxsize=128)(Structure)
