"""Decide how the candidates for each kind of jump are drawn."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.bounds import bounds
from umlmc.compiler.symbols import Graph
from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.analysis.report import Report
from umlmc.sde.kernels.binding import Compiled
from umlmc.sde.laws import Law
from umlmc.sde.laws.bands import Magnitude
from umlmc.sde.model.jump_kinds import JumpKind
from umlmc.sde.model.model import Model
from umlmc.sde.passes.jumps import CLOCK, SHARE
from umlmc.sde.runtime.course import Course
from umlmc.sde.runtime.jumps import thinning
from umlmc.sde.runtime.jumps.events import RARE, Arrivals, JumpEvents, Source, by_size, scheduled
from umlmc.sde.runtime.scouting import states

_CLOSE = 3.0  # times the first rate. A bound that follows the state draws about as many
_USUAL_JUMPS = 4  # in a path with no horizon. It only sets the cost that the planner is told
_FINER, _LASTING = 5, 0.02  # the levels of some scouts, and the share that outlives a span
_MOST_DOUBLINGS = 24  # of that span, from 1
_UNSEEN = 1e-3  # jumps in a path. A pilot may meet none of a kind that has fewer
_NOT_BOOSTED = (
    "A kind of jump is so rare that a run may meet none, and with no horizon it is not drawn more "
    "often. If its effect matters, give a finite horizon that few paths reach."
)


class Arrangement(NamedTuple):
    events: tuple[JumpEvents, ...] = ()  # one, unless no jump ever comes
    renewals: Floats = np.empty(0)  # times that must be knots, for a thinning bound to be renewed
    cautions: tuple[str, ...] = ()


def _magnitudes(kind: JumpKind, model: Model, t: float, draws: Floats) -> Floats:
    """The size of a jump, and how far it moves each of two states, as (3, draws)."""
    graph, p = Graph(), model.values.tolist()
    (z,) = graph.inputs("x", [0])
    moves = [abs(kind.functions.sized(z, p))]
    for x in (model.start, model.start + model.equation.spread) if kind.functions.effect else ():
        moves.append(sum(map(abs, kind.functions.changes(t, x.tolist(), z, p)), 0.0))
    return evaluator(graph.program(moves))(draws[None])


class _Arranger:
    """`until` gives the problem's paths with no jumps, up to a time."""

    def __init__(
        self, compiled: Compiled, report: Report, until: Callable[[float], Course]
    ) -> None:
        self._compiled, self._model, self._analysis = compiled, report.model, report.jumps
        self._until, self._is_endless = until, report.model.is_endless
        self._span = self._usual_life() if self._is_endless else float(self._model.dates[-1])
        self._renewals, self._has_unseen = [np.empty(0)], False

    def _rate_at_start(self, kind: JumpKind) -> float:
        return float(kind.rate(0.0, self._model.start.tolist(), self._model.values.tolist()))  # type: ignore[arg-type]

    def _usual_life(self) -> float:
        """A rare kind is boosted in each such span, so the weights of a far longer life go wild."""
        kinds = self._model.jumps
        total = sum(map(self._rate_at_start, kinds))
        if not total < 1 or any(kind.times is not None for kind in kinds):
            return min(_USUAL_JUMPS / total, 1.0) if 0 < total < math.inf else 1.0
        span = 1.0
        for time in (2.0 ** np.arange(_MOST_DOUBLINGS)).tolist():
            survival, rate = self._without_jumps(time)
            if not rate * time <= _USUAL_JUMPS:
                break
            span = time
            if not survival > _LASTING:
                break
        return span

    def _without_jumps(self, time: float) -> tuple[float, float]:
        """Roughly, the chance of lasting until then, and the mean rate of all kinds then."""
        model = self._model
        assert model.boundaries is not None
        rows = [self._compiled.row(model.boundaries.weight), *range(model.size)]
        points = states.at(self._until(time), np.array([time]), rows, _FINER)[:, 0]
        survival, points[0] = float(points[0].mean()), time
        rates = (self._analysis.rate_program(k, model.values) for k in range(len(model.jumps)))
        with np.errstate(all="ignore"):  # a mesh that is too coarse may overflow
            return survival, sum(float(evaluator(rate)(points).mean()) for rate in rates)

    def _following_state(self, index: int) -> Arrivals:
        model = self._model
        is_timed = "t" in self._analysis.rate_reads(index)
        for state in (model.start, model.start + model.equation.spread) if is_timed else ():
            rate = self._analysis.rate_program(index, model.values, state)
            edges, heights = thinning.envelope(rate, self._span)
            self._renewals.append(thinning.surges(edges, np.nan_to_num(heights)))
        return Arrivals.following(thinning.HEADROOM, 4 * RARE / self._span, 1.0)

    def _close_bound(self, kind: JumpKind) -> float | None:
        """A bound on its rate in every state, if that wastes few candidates."""
        model, graph = self._model, Graph()
        t, *inputs = graph.inputs("x", range(1 + model.size + len(model.values)))
        p = model.values.tolist()
        for index in model.random_parameters:
            p[index] = inputs[model.size + index]
        rate = graph.program([kind.rate(t, inputs[: model.size], p)])
        low, high = bounds(rate)[rate.outputs[0]]
        return float(high) if low >= 0 and high <= _CLOSE * self._rate_at_start(kind) else None

    def _constant_rate(self, kind: JumpKind) -> float:
        rate = self._rate_at_start(kind)
        if not 0 <= rate < math.inf:
            raise ValueError(f"Jumps: rate must be finite and cannot be negative, but is {rate:g}")
        return rate

    def _magnitude(self, kind: JumpKind) -> Magnitude | None:
        """None if the size itself will do."""
        if kind.is_log_size or not (kind.functions.effect or kind.functions.size):
            return None
        return partial(_magnitudes, kind, self._model, self._span / 2)

    def _sources(self, index: int) -> list[Source]:
        """One for each band of its sizes; or none, if it never comes."""
        kind, (rate, moves), span = (
            self._model.jumps[index],
            self._compiled.jumps[index],
            self._span,
        )
        numbers, reads = self._compiled.numbers, self._analysis.rate_reads(index)
        effect = moves.compiled.kernel, moves.parameters(numbers)
        if kind.times is not None:
            return [Source(Arrivals.at(kind.times, self._model.dates[-1]), kind.law, effect)]
        magnitude = self._magnitude(kind)

        def source(share: float, arrivals: Arrivals, size: Law) -> Source:
            if rate is None:
                return Source(arrivals, size, effect)
            thinned = rate.compiled.kernel, rate.parameters({**numbers, SHARE: share})
            return Source(arrivals, size, effect, thinned)

        def under(edges: Floats, heights: Floats) -> list[Source]:
            return [source(*band) for band in scheduled(edges, heights, kind.law, magnitude)]

        if not reads and self._is_endless:
            constant = self._constant_rate(kind)
            self._has_unseen |= 0 < constant * span < _UNSEEN
            arrivals = Arrivals.following(0.0, constant, constant * span)
            return [source(1.0, arrivals, kind.law)] if constant else []
        if not reads:
            return under(np.array([0, span]), np.array([self._constant_rate(kind)]))
        if "x" in reads and not self._is_endless and (height := self._close_bound(kind)):
            return under(np.array([0, span]), np.array([height]))
        if "x" in reads or self._is_endless:
            arrivals = self._following_state(index)
            usual = np.nan_to_num(self._rate_at_start(kind), posinf=0) * span
            bands = by_size(kind.law, usual, magnitude)
            return [source(share, arrivals, size) for share, size in bands]
        timed = self._analysis.rate_program(index, self._model.values, self._model.start)
        edges, heights = thinning.envelope(timed, span)
        thinning.check_rate(timed, edges)
        return under(edges, heights)

    def _events(self, sources: Sequence[Source]) -> JumpEvents:
        compiled, first = self._compiled, next(iter(CLOCK))
        if first not in compiled.scheme.programs.start:
            return JumpEvents(sources, self._span, None, timed=len(self._model.dates) > 1)
        return JumpEvents(sources, self._span, compiled.row(first), noisy=compiled.is_noisy)

    def _scout(self, sources: Sequence[Source], finer: int, paths: int) -> Floats:
        events, course = self._events(sources), self._until(self._span)
        end = np.array([self._span])
        knots = np.concatenate([course.timing.mesh.knots, *self._renewals])
        times = mesh.undated(mesh.through(end, knots[knots < self._span]).knots)
        course.on(times, events).scout(states.level_of(course, finer), paths)
        return events.tally

    def arrangement(self) -> Arrangement:
        sources = [each for k in range(len(self._model.jumps)) for each in self._sources(k)]
        if not sources:
            return Arrangement()
        sources, cautions = thinning.tuned(self._scout, sources, self._span)
        cautions += (_NOT_BOOSTED,) * self._has_unseen
        return Arrangement((self._events(sources),), np.concatenate(self._renewals), cautions)


def arranged(compiled: Compiled, report: Report, until: Callable[[float], Course]) -> Arrangement:
    return _Arranger(compiled, report, until).arrangement() if report.model.jumps else Arrangement()
