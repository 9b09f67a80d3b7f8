"""A user's function of the last state, or of the states on all dates."""

import math
from functools import cached_property, partial

import numpy as np

from umlmc.compiler.emit import loops
from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.facts.bounds import open_edges, partial_operations
from umlmc.compiler.facts.roughness import JUMP, roughest
from umlmc.compiler.functions import Python, points_around
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph
from umlmc.numerics.jit import Floats
from umlmc.sde.mesh import MAX_DATES
from umlmc.sde.observers import dates as on_dates
from umlmc.sde.payoffs import trajectory
from umlmc.sde.stages import Observer, Payoff, Roughness, Scout

MAX_OUTPUTS = 2 * MAX_DATES
MAX_INPUTS = 2**16  # dates × rows


class PayoffFunction:
    """It is translated once, and makes a `Payoff` for any values of its parameters."""

    def __init__(
        self,
        function: object,
        start: Floats,
        spread: Floats,
        dates: int,
        parameters: dict[str, float],
    ) -> None:
        """`start` is x0, with its shape, and `spread` how far it may move. `dates` may be 0."""
        self.dates, self._width = dates, start.size
        state = (dates, *start.shape) if dates else start.shape
        if math.prod(state) > MAX_INPUTS:
            raise ValueError(f"a payoff function can see at most {MAX_INPUTS:,} dates × rows")
        values = np.array([*parameters.values()])
        flat, spread = (np.tile(np.ravel(each), dates or 1) for each in (start, spread))
        signature = Signature(False, state, tuple(parameters))
        python = Python("payoff", function, signature, np.append(flat, values))
        if len(python.shape) > 2 or not 1 <= math.prod(python.shape) <= MAX_OUTPUTS:
            raise ValueError(
                f"payoff must return 1 to {MAX_OUTPUTS:,} numbers, not shape {python.shape}"
            )
        self._function = python.translate(points_around(flat, spread, None, values, dates))
        program = self._function.program
        self._flaws = set(open_edges(program).values())
        self.may_jump = Flaw.JUMP in self._flaws or not program.is_transparent
        self.partial_operations = partial_operations(program)
        self._parameters, self._source = len(values), python.function

    @classmethod
    def of(
        cls,
        function: object,
        start: Floats,
        spread: Floats,
        dates: Floats | None,
        parameters: dict[str, float],
    ) -> "PayoffFunction":
        """`function` may be one that was made before, which is kept if it fits."""
        count = 0 if dates is None else len(dates)
        if not isinstance(function, PayoffFunction):
            return cls(function, start, spread, count, parameters)
        return (
            function
            if function.dates == count
            else cls(function._source, start, spread, count, parameters)
        )

    def __str__(self) -> str:
        return "a function"

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "_loop"}

    @cached_property
    def _loop(self) -> loops.Loop:
        graph, size = Graph(), self.dates * self._width
        x = graph.inputs("x", range(-size, 0) if size else range(self._width))
        outputs = self._function([*x, *graph.inputs("p", range(2, 2 + self._parameters))])
        # A state of NaN or infinity pays NaN, where max(x − K, 0) or x > K could hide it.
        taint = sum(graph.add("subtract", (row, row)) for row in x[-self._width :])
        program = graph.program([outputs[0] + taint, *outputs[1:]])
        return loops.evaluating(program, 2 + self._parameters)

    def payoff(self, parameters: Floats) -> Payoff:
        return Payoff(
            self._loop.kernel,
            self._loop.parameters([self.dates, self._width, *parameters]),
            on_dates.observer(self.dates, self._width) if self.dates else Observer(),
            self._function.shape,
            roughness=partial(self._roughness, parameters),
        )

    def _roughness(self, parameters: Floats, scout: Scout) -> Roughness:
        """Look for a jump on lines between typical paths, and far beyond them."""
        function, width = self._function, self._width
        if not self.may_jump:
            return Roughness.KINK if self._flaws else Roughness.SMOOTH

        def evaluate(states: Floats) -> Floats:
            fixed = np.repeat(parameters[:, None], states.shape[1], axis=1)
            return function.evaluate(np.vstack([states, fixed])[: function.signature.inputs])

        paths = scout(trajectory.payoff(self.dates or 1, width))
        lines = min(paths.shape[1] // 2, max(2**17 // len(paths), 12))
        if not lines:
            return Roughness.KINK
        one, other = paths[:, :lines], paths[:, -lines:]
        try:
            if self.dates > 1:
                spots = roughest(evaluate, one, np.vstack([other[:-width], one[-width:]]))
                # Is the jump still there when the last state has moved a little, either way?
                nudge = np.vstack([0 * one[:-width], 1e-3 * (other - one)[-width:]])
                gap, *moved = (
                    np.abs(evaluate(spots.after + by) - evaluate(spots.before + by)).max(axis=0)
                    for by in (0 * nudge, nudge, -nudge)
                )
                if np.any((spots.orders < JUMP) & (np.minimum(*moved) > gap / 2)):
                    return Roughness.EARLY_JUMP
            for reach in (0.1, 2, 8):
                beyond = reach * (other - one)
                if np.any(roughest(evaluate, one - beyond, other + beyond).orders < JUMP):
                    return Roughness.JUMP
        except IndexError:  # a table that ends short of these lines
            pass
        return Roughness.KINK
