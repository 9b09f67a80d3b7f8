"""Where a model's paths go, and what its functions do there."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.symbols import Graph, Program
from umlmc.numerics.jit import Floats
from umlmc.problems.known import RareEvent
from umlmc.sde.analysis.boundaries import geometry
from umlmc.sde.analysis.regularity import Regularity, combined
from umlmc.sde.analysis.state.coefficients import InTheState, Push
from umlmc.sde.analysis.state.payoffs import huge_payoffs, of_payoff
from umlmc.sde.analysis.state.reach import Extent, guessed
from umlmc.sde.analysis.structure import Structure
from umlmc.sde.mesh import Mesh
from umlmc.sde.model.model import Model
from umlmc.sde.model.payoffs import EXIT_CDF, SURVIVAL, PayoffFunction
from umlmc.sde.programs import Roughness

_RIM = 1e-15  # the chance where the reach ends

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
        model, confines = self.model, (-math.inf, math.inf)
        boundaries = model.boundaries or model.barrier
        if boundaries and boundaries.stops:
            confines = geometry.confines(boundaries, model, float(self.times.knots[-1]))
        roams = model.has_events or bool(boundaries and boundaries.reflect)
        # Random parameters change how a path moves, but cannot carry it across zero.
        has_only_parameters = not model.jumps and len(model.laws) == len(model.random_parameters)
        keeps_sign = self.is_scaled or (has_only_parameters and not model.boundaries)
        rest = (
            self.structure.is_noise_wild,
            self.times,
            roams,
            confines,
            self.seen,
            keeps_sign,
        )
        programs = map(self.structure.programs, self.parameter_sets)
        correlation = np.array(model.equation.correlation)
        is_diagonal = len(model.equation.diffusion.shape) < 2 and not model.boundaries
        is_apart = is_diagonal and np.array_equal(correlation, np.eye(model.size))
        return [InTheState(each, model.start, *rest, is_apart) for each in programs]

    def reach(self) -> list[Extent]:
        return self._searches[0].reach()

    def unconfined(self) -> list[Extent]:
        return self._searches[0].unconfined

    def _payoff(self, values: Floats) -> Program:
        """Its inputs are an unused time, and then the components that it reads on each date."""
        graph, payoff = Graph(), self.model.payoff
        assert isinstance(payoff, PayoffFunction)
        x = graph.inputs("x", range(1, 1 + (payoff.dates or 1) * payoff.width))
        return graph.program(payoff.function([*x, *values.tolist()]))

    def _effect(self, state: Floats, moves: Floats) -> Floats:
        """On each output of the payoff, if a path at this state is moved so far."""
        payoff, first = self.model.payoff, self.reach()[0]
        if self.model.boundaries and first.deviations[-1 if moves[0] > 0 else 0] ** 2 < 64:
            moves = np.append(
                np.clip(state[0] + moves[0], first.low, first.high) - state[0], moves[1:]
            )
        if isinstance(payoff, PayoffFunction):
            ends = np.array([state, state + moves]).T[: payoff.width]
            points = np.vstack([np.zeros(2), np.tile(ends, (payoff.dates or 1, 1))])
            before, after = evaluator(self._payoff(self.model.values))(points).T
            return np.asarray(np.nan_to_num(np.abs(after - before)).clip(max=1e150))
        is_digital = (
            payoff.style and payoff.style.roughness > Roughness.KINK and not payoff.style.barrier
        )
        if is_digital or payoff.name in (SURVIVAL, EXIT_CDF):
            return np.zeros(1)
        most = (
            abs(self.model.terms.get("strike", state[0])) if payoff.name.endswith("put") else 1e150
        )
        return np.abs(moves[:1]).clip(max=most)

    def _of_push(self, push: Push) -> RareEvent:
        found, extents = push.outlier, self.reach()
        state = np.where(np.isnan(found.inputs[1:]), self.model.start, found.inputs[1:])
        sizes = self._effect(state, push.moves)
        if not sizes.any() and self.model.size > 1:
            # The component that is pushed may drive those that are paid, and then as far.
            deviations = np.array([each.at(1.0) - each.at(-1.0) for each in extents])
            deviations = np.where(deviations > 0, deviations, 1.0)
            pushed = np.abs(push.moves).argmax()
            moves = deviations * push.moves[pushed] / deviations[pushed]
            sizes = self._effect(state, np.where(self._driven_by(int(pushed)), moves, 0.0))
        return RareEvent.bounded(found.chance, sizes, push.cause, found.is_narrow)

    def _driven_by(self, component: int) -> list[bool]:
        """For each component, whether this one can move it, perhaps by way of others."""
        equation, driven = self.model.equation, {component + 1}
        drifts, noises = equation.drift.reads(), equation.diffusion.reads()
        columns = len(noises) // len(drifts)
        reads = [
            own.union(*noises[k * columns : (k + 1) * columns]) for k, own in enumerate(drifts)
        ]
        for _ in reads:
            driven |= {k for k, read in enumerate(reads, 1) if read & driven}
        return [k in driven for k in range(1, len(reads) + 1)]

    @cached_property
    def of_coefficients(self) -> Regularity:
        events = (self._of_push(push) for each in self._searches for push in each.pushes())
        felt = tuple(each for each in events if np.any(each.size))
        # Importance sampling may take paths beyond the reach, where no rate has been worked out.
        pushed = Regularity(rare_events=felt, is_sure=all(each.chance > _RIM for each in felt))
        return combined([*(each.regularity() for each in self._searches), pushed])

    @cached_property
    def of_payoff(self) -> Regularity:
        """For a payoff that is a function."""
        payoff, found = self.model.payoff, []
        assert isinstance(payoff, PayoffFunction)
        dates = payoff.dates or 1
        pairs = zip(self.model.start[: payoff.width], self.model.equation.spread, strict=False)
        guess = [guessed(start, spread, 0.0) for start, spread in pairs]

        def reach(chance: float = 1.0) -> list[Extent]:
            return [each.out_to(chance) for each in self.reach()[: payoff.width]]

        for program in map(self._payoff, self.parameter_sets):
            events = huge_payoffs(program, dates, reach, guess)
            # Importance sampling takes paths to these, so what the payoff does there counts too.
            rarest = min((each.chance for each in events), default=1.0)
            found.append(of_payoff(program, dates, partial(reach, rarest)))
            found.append(Regularity(rare_events=events))
        return combined(found)
