"""Rare ways for a path to end that pay far more than the usual ones.

A path ends at one of the absorbing boundaries, or survives. These outcomes may differ hugely in
what they pay, and so may the times of exit. The time is searched as one more component, a path's
life, whose reach is taken from scouts.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.functions import Function
from umlmc.compiler.symbols import Graph, Program, Symbol, Value, apply
from umlmc.numerics.jit import Floats
from umlmc.problems.known import RareEvent
from umlmc.sde.analysis.state.outliers import HUGE, outliers
from umlmc.sde.analysis.state.reach import FARTHEST, Extent, Reach
from umlmc.sde.analysis.state.singularities import has_features
from umlmc.sde.model.model import Model
from umlmc.sde.model.payoffs import SURVIVAL, VALUE, PayoffFunction
from umlmc.sde.model.shapes import Flat

_NEGLIGIBLE = 1e-9  # a size times its chance, beside what the other outcomes pay
_SURVIVING = "survival to the horizon"
_CLOSE = 3.0  # spreads from the start
_SHARES = np.array([0.3, 0.6, 1.0])  # of a usual life, at which the exits are compared


class Lives(NamedTuple):
    """How long paths last. Its chances err on the high side."""

    horizon: float
    short: float  # the time in which noise alone takes a path to the nearest boundary
    usual: float  # a time that many paths outlive
    decay: float = math.inf  # the time in which the chance of lasting longer falls by a factor e

    def chance_of_surviving(self) -> float:
        if self.horizon == math.inf:
            return 0.0
        return math.exp(-max(self.horizon - self.usual, 0) / self.decay)

    def extent(self) -> Extent:
        z = np.linspace(-FARTHEST, FARTHEST, 69)
        early = min(self.short, self.usual) / (1 + np.abs(z)) ** 2
        late = self.usual * np.minimum(np.abs(z), 1) + min(self.decay, 1e100) * z * z / 2
        places = np.where(z > 0, np.maximum(late, early.max() * (1 + 1e-6 * z)), early)
        found = Extent(places, z, 0 * z, 0 * z)
        if places[-1] < self.horizon:
            return found
        # No path outlives the horizon, so the last place keeps the chance of getting there.
        last = np.interp(self.horizon, places, z), places < self.horizon
        z = np.append(z[last[1]], max(last[0], 1e-9))
        return Extent(np.append(places[last[1]], self.horizon), z, 0 * z, 0 * z)


class RareExit(NamedTuple):
    event: RareEvent
    time: float = 0.0  # for which a path must be steered, to meet it


class _Outcome(NamedTuple):
    name: str
    paid: Floats  # (outputs, some usual times)
    chance: Callable[[bool], float]  # at most

    @property
    def usual(self) -> Floats:
        return np.sort(np.nan_to_num(self.paid, posinf=0, neginf=0))[:, self.paid.shape[1] // 2]

    @property
    def largest(self) -> Floats:
        return np.asarray(np.abs(np.nan_to_num(self.paid, posinf=0, neginf=0)).max(axis=1))


class Exits:
    """`reach` is that of paths which meet no boundary. Each parameter set is searched."""

    def __init__(
        self, model: Model, lives: Lives, reach: Reach, parameter_sets: list[Floats]
    ) -> None:
        assert model.boundaries is not None
        self._model, self._boundaries, self._lives = model, model.boundaries, lives
        self._reach, self._shape = reach, model.boundaries.absorbing
        self._sides = self._shape.sides if isinstance(self._shape, Flat) else [0]
        self._parameter_sets = parameter_sets

    def _on_exit(self, boundary: int, values: Floats) -> Program:
        """Its inputs are an unused time, the life, and the components."""
        graph, v = Graph(), self._model.variables(p=values.tolist())
        life, *x = list[Value](graph.inputs("x", range(1, 2 + self._model.size)))
        if isinstance(self._shape, Flat):
            position = self._shape.positions(life, v)[boundary]
            beyond = apply("smaller" if self._sides[boundary] > 0 else "larger", x[0], position)
            x[0] = beyond if self._model.jumps else position  # a jump may overshoot
        return graph.program(self._boundaries.payments(life, x, v, boundary) or [0.0])

    def _chance_of_reaching(self, boundary: int, is_rough: bool = False) -> float:
        """If a bound that `is_rough` will do, that for a boundary close by is 1."""
        if not isinstance(self._shape, Flat) or self._model.has_events:
            return 1.0
        (t,) = Graph().inputs("x", [0])
        position = self._shape.positions(t, self._model.variables())[boundary]
        if isinstance(position, Symbol):
            return 1.0
        spreads = abs(position - self._model.start[0]) / self._model.equation.spread[0]
        if is_rough and spreads <= _CLOSE:
            return 1.0
        return self._reach()[0].chance_beyond(position, -self._sides[boundary])

    def _name(self, boundary: int) -> str:
        return f"an exit at the {('', 'lower ', 'upper ')[self._sides[boundary]]}boundary"

    def _survivors(self) -> Floats:
        model, payoff = self._model, self._model.payoff
        if isinstance(payoff, PayoffFunction):
            states = np.tile(model.start[: payoff.width], payoff.dates or 1)
            spread = np.tile(model.equation.spread[: payoff.width], payoff.dates or 1)
            points = np.append(states, model.values)[:, None].repeat(3, axis=1)
            points[: len(states)] += np.outer(spread, [0, -0.1, 0.1])
            return payoff.function.evaluate(points[: payoff.function.signature.inputs])
        return np.full((1, 1), {VALUE: model.start[0], SURVIVAL: 1.0}.get(payoff.name, 0.0))

    def _outcomes(self) -> list[_Outcome]:
        times = _SHARES * min(self._lives.usual, self._lives.horizon)
        points = np.vstack([times, times, self._model.start[:, None].repeat(len(times), axis=1)])
        found = [
            _Outcome(
                self._name(k),
                evaluator(self._on_exit(k, self._model.values))(points),
                partial(self._chance_of_reaching, k),
            )
            for k in range(len(self._sides))
        ]
        if not self._model.is_endless:
            chance = self._lives.chance_of_surviving()
            found.append(_Outcome(_SURVIVING, self._survivors(), lambda _: chance))
        return found

    def _between_outcomes(self) -> list[RareExit]:
        """Of two outcomes that pay very differently, either may be the rare one."""
        found = []
        for one, other in combinations(self._outcomes(), 2):
            sizes = np.abs(one.usual - other.usual)
            smaller = np.minimum(one.largest, other.largest)
            if (is_huge := sizes > HUGE * smaller).any():
                # Beside an outcome that pays nothing, any other is huge, and is seldom rare.
                is_rough = not (is_huge * smaller).any()
                chance, of_other = one.chance(is_rough), other.chance(is_rough)
                rarer, likelier = (one, other) if chance <= of_other else (other, one)
                chance = min(chance, of_other)
                if chance * sizes.max() > _NEGLIGIBLE * likelier.largest.max():
                    cause = rarer.name if chance < 1 else f"{one.name}, or else {other.name}"
                    is_late = rarer.name == _SURVIVING and sizes.max() > likelier.largest.max()
                    event = RareEvent.bounded(chance, sizes, cause)
                    found.append(RareExit(event, self._lives.horizon if is_late else 0.0))
        return found

    def _within_outcomes(self) -> list[RareExit]:
        """The times and places of exit at which `on_exit` is huge."""
        found, on_exit = [], self._boundaries.on_exit
        if not (isinstance(on_exit, Function) and has_features(on_exit.program)):
            return []
        for boundary, values in product(range(len(self._sides)), self._parameter_sets):
            if has_features(program := self._on_exit(boundary, values)):
                reads_state = any(read - {1} for read in program.reads())
                extents = [self._lives.extent(), *(self._reach() if reads_state else ())]
                for each in outliers(program, extents):
                    chance = min(each.chance, self._chance_of_reaching(boundary))
                    when = "" if math.isnan(each.inputs[1]) else f" near t = {each.inputs[1]:.4g}"
                    cause = self._name(boundary) + when
                    event = RareEvent.bounded(chance, each.sizes, cause, each.is_narrow)
                    found.append(RareExit(event, 0.0 if each.is_narrow else each.inputs[1]))
        return list(dict.fromkeys(found))

    def _has_an_output_for_each_date(self) -> bool:
        """The other dates then show how far a draw can move."""
        payoff = self._model.payoff
        return not isinstance(payoff, PayoffFunction) and payoff.dates > 1 and not payoff.style

    def rare(self) -> tuple[RareExit, ...]:
        if self._boundaries.counts_exits:
            return ()
        if self._has_an_output_for_each_date() and self._boundaries.on_exit is None:
            return ()
        return (*self._between_outcomes(), *self._within_outcomes())
