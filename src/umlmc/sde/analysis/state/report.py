"""Where a model's paths go, and what its functions do there."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from umlmc.compiler.symbols import Graph
from umlmc.numerics.jit import Floats
from umlmc.sde.analysis.boundaries import geometry
from umlmc.sde.analysis.regularity import Regularity, combined
from umlmc.sde.analysis.state.coefficients import InTheState
from umlmc.sde.analysis.state.payoffs import of_payoff
from umlmc.sde.analysis.state.reach import Extent
from umlmc.sde.analysis.structure import Structure
from umlmc.sde.mesh import Mesh
from umlmc.sde.model.model import Model
from umlmc.sde.model.payoffs import PayoffFunction

Seen = Callable[[], Floats]
"""The states of some paths, as (components, times, paths)."""


@dataclass(frozen=True)
class StateReport:
    model: Model
    structure: Structure
    parameter_sets: list[Floats]  # at each of which functions are searched, the medians first
    times: Mesh  # for as long as paths last
    seen: Seen | None  # if jumps or random inputs move them
    is_scaled: bool  # do the jumps only scale a price?

    @cached_property
    def _searches(self) -> list[InTheState]:
        model, room = self.model, (-math.inf, math.inf)
        boundaries = model.boundaries or model.barrier
        if boundaries and boundaries.stops:
            room = geometry.confines(boundaries, model, float(self.times.knots[-1]))
        roams = model.has_events or bool(boundaries and boundaries.reflect)
        rest = (self.structure.is_noise_wild, self.times, roams, room, self.seen, self.is_scaled)
        programs = map(self.structure.programs, self.parameter_sets)
        return [InTheState(each, model.start, *rest) for each in programs]

    def reach(self) -> list[Extent]:
        return self._searches[0].reach()

    @cached_property
    def of_coefficients(self) -> Regularity:
        return combined([each.regularity() for each in self._searches])

    @cached_property
    def of_payoff(self) -> Regularity:
        """For a payoff that is a function."""
        payoff, found = self.model.payoff, []
        assert isinstance(payoff, PayoffFunction)
        dates = payoff.dates or 1
        for values in self.parameter_sets:
            graph = Graph()
            x = graph.inputs("x", range(1, 1 + dates * payoff.width))
            program = graph.program(payoff.function([*x, *values.tolist()]))
            found.append(of_payoff(program, dates, lambda: self.reach()[: payoff.width]))
        return combined(found)
