"""A user's function of the last state, or of the states on all dates."""

import math
from functools import cached_property, partial

import numpy as np

from umlmc.compiler.emit import loops
from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.facts.bounds import open_edges, partial_operations
from umlmc.compiler.functions import Function, Python, points_around
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph
from umlmc.numerics.jit import Floats
from umlmc.sde.mesh import MAX_DATES
from umlmc.sde.observers import dates as on_dates
from umlmc.sde.payoffs import roughness
from umlmc.sde.stages import Observer, Payoff, Roughness
from umlmc.sde.terrain.reach import Reach
from umlmc.sde.terrain.summary import Terrain

MAX_OUTPUTS = 2 * MAX_DATES
MAX_INPUTS = 2**16  # dates × rows


class PayoffFunction:
    """It is translated once, and makes a `Payoff` for any values of its parameters."""

    def __init__(
        self, function: Function, dates: int, width: int, parameters: int = 0, source: object = None
    ) -> None:
        """It reads `width` rows on each of `dates`, or in the last state if that is 0."""
        self.function, self.dates, self._width = function, dates, width
        self._parameters, self._source = parameters, source
        program = function.program
        self.may_jump = Flaw.JUMP in open_edges(program).values() or not program.is_transparent
        self.partial_operations = partial_operations(program)

    @classmethod
    def of(
        cls,
        function: object,
        start: Floats,
        spread: Floats,
        dates: Floats | None,
        parameters: dict[str, float],
    ) -> "PayoffFunction":
        """`start` is x0, with its shape, and `spread` how far it may move.

        `function` may be one that was made before, which is kept if it fits.
        """
        count = 0 if dates is None else len(dates)
        if isinstance(function, PayoffFunction):
            if function.dates == count:
                return function
            function = function._source
        state = (count, *start.shape) if count else start.shape
        if math.prod(state) > MAX_INPUTS:
            raise ValueError(f"a payoff function can see at most {MAX_INPUTS:,} dates × rows")
        values = np.array([*parameters.values()])
        flat, spread = (np.tile(np.ravel(each), count or 1) for each in (start, spread))
        signature = Signature(False, state, tuple(parameters))
        python = Python("payoff", function, signature, np.append(flat, values))
        if len(python.shape) > 2 or not 1 <= math.prod(python.shape) <= MAX_OUTPUTS:
            raise ValueError(
                f"payoff must return 1 to {MAX_OUTPUTS:,} numbers, not shape {python.shape}"
            )
        translated = python.translate(points_around(flat, spread, None, values, count))
        return cls(translated, count, start.size, len(values), python.function)

    @property
    def source(self) -> object:
        return self._source

    def __str__(self) -> str:
        return "a function"

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "loop"}

    @cached_property
    def loop(self) -> loops.Loop:
        graph, size = Graph(), self.dates * self._width
        x = graph.inputs("x", range(-size, 0) if size else range(self._width))
        outputs = self.function([*x, *graph.inputs("p", range(2, 2 + self._parameters))])
        # A state of NaN or infinity pays NaN, where max(x − K, 0) or x > K could hide it.
        taint = sum(graph.add("subtract", (row, row)) for row in x[-self._width :])
        program = graph.program([outputs[0] + taint, *outputs[1:]])
        return loops.evaluating(program, 2 + self._parameters)

    def payoff(self, parameters: Floats) -> Payoff:
        return Payoff(
            self.loop.kernel,
            self.loop.parameters([self.dates, self._width, *parameters]),
            on_dates.observer(self.dates, self._width) if self.dates else Observer(),
            self.function.shape,
            self.function.labels,
            roughness=partial(self._roughness, parameters),
        )

    def _roughness(self, parameters: Floats, reach: Reach) -> tuple[Roughness, Terrain]:
        graph, dates = Graph(), self.dates or 1
        x = graph.inputs("x", range(1, 1 + dates * self._width))
        program = graph.program(self.function([*x, *parameters.tolist()]))
        return roughness.roughness(program, dates, lambda: reach()[: self._width])
