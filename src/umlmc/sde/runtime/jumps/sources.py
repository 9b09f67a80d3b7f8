"""Decide how the candidates for each kind of jump are drawn, and how rare values are met."""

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
from umlmc.sde.laws.bands import BOOSTED, Bands
from umlmc.sde.laws.warps import NO_WARP, Warp
from umlmc.sde.model.jump_kinds import JumpKind
from umlmc.sde.passes.jumps import SHARE
from umlmc.sde.passes.random_inputs import WEIGHT
from umlmc.sde.runtime.course import Course
from umlmc.sde.runtime.events import Events
from umlmc.sde.runtime.hooks.random_inputs import RandomStart
from umlmc.sde.runtime.jumps import tails, thinning
from umlmc.sde.runtime.jumps.events import (
    RARE,
    Arrivals,
    JumpEvents,
    Source,
    by_size,
    effect_of,
    events_of,
    scheduled,
)
from umlmc.sde.runtime.jumps.records import ADAPTIVE
from umlmc.sde.runtime.scouting import states

_CLOSE = 3.0  # times the first rate. A bound that follows the state draws about as many
_USUAL_JUMPS = 4  # in a path with no horizon. It only sets the cost that the planner is told
_FINER, _LASTING = 5, 0.02  # the levels of some scouts, and the share that outlives a span
_MOST_DOUBLINGS = 24  # of that span, from 1
# Rare draws in a path, of all kinds together. The weights add up to e to this power to a variance,
# and the median path, whose payoff is their baseline, must have none.
_MOST_BOOSTED = 0.4
_MOST_QUARTERINGS = 30  # of it
# In spans: the times at which a rare kind's boost is halved. Most lives are a small part of one.
_DOUBLING = (2.0 ** np.arange(44) - 1) / 8


class Arrangement(NamedTuple):
    events: tuple[Events, ...] = ()
    renewals: Floats = np.empty(0)  # times that must be knots, for a thinning bound to be renewed
    cautions: tuple[str, ...] = ()


class _Arranger:
    """`until` gives the problem's paths with no jumps, up to a time."""

    def __init__(
        self, compiled: Compiled, report: Report, until: Callable[[float], Course]
    ) -> None:
        self._compiled, self._model, self._analysis = compiled, report.model, report.jumps
        self._until, self._is_endless = until, report.model.is_endless
        # Of the usual boost of all that is rare; and the rare draws that this brings to a path.
        self._scale, self._boosted = float(not self._model.is_unweighted), 0.0
        self._draws, self._renewals = report.draws, [np.empty(0)]
        self._span = float(self._model.dates[-1])
        if self._is_endless:
            self._span = self._usual_life() if self._model.jumps else 1.0

    def _rate_at_start(self, kind: JumpKind) -> float:
        return float(kind.rate(0.0, self._model.start.tolist(), self._model.values.tolist()))  # type: ignore[arg-type]

    def _usual_life(self) -> float:
        """A rare kind is boosted in each such span, so the weights of a far longer life go wild.

        And a far shorter life would end before the boost had brought any jump.
        """
        longest = span = self._longest_span()
        for _ in range(_MOST_QUARTERINGS if span <= 1 else 0):
            if not 0 <= self._without_jumps(span / 4)[0] < _LASTING:
                return span
            span /= 4
        return longest  # paths may all start beyond a boundary

    def _longest_span(self) -> float:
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

    def _lifted(self, arrivals: Arrivals, edges: Floats, heights: Floats) -> Arrivals:
        self._renewals.append(edges)
        return arrivals.lifted(edges, heights)

    def _endless(self, rate: float) -> Arrivals:
        """At a constant rate, with no horizon.

        A rare kind gets as many candidates in each doubling of the time, so the weights grow only
        as a small power of a long life.
        """
        arrivals, span = Arrivals.following(0.0, rate, rate * self._span), self._span
        least = self._scale * BOOSTED
        if rate * span >= least:
            return arrivals
        self._boosted += least * np.searchsorted(_DOUBLING, 0.5)
        return self._lifted(arrivals, span * _DOUBLING, least / span / np.diff(_DOUBLING))

    def _in_pulses(self, arrivals: Arrivals, pulses: tuple[Floats, Floats] | None) -> Arrivals:
        """With enough candidates in each rare band of times."""
        if pulses is None:
            return arrivals
        times, band = pulses[0], pulses[1].astype(int)
        lengths = np.bincount(band, np.diff(times))[band]
        least = self._scale * BOOSTED
        self._boosted += least * band.max()
        heights = np.divide(least, lengths, out=np.zeros(len(band)), where=band * lengths > 0)
        return self._lifted(arrivals, np.append(times, math.inf), np.append(heights, 0.0))

    def _warp(self, rare: Bands) -> Warp:
        self._boosted += self._scale * BOOSTED * len(rare.cuts)
        return rare.warp(self._scale * BOOSTED)

    def _inputs(self, rare: dict[str, Bands]) -> tuple[RandomStart, ...]:
        """Those that have rare values are drawn again, by importance sampling."""
        if not rare:
            return ()
        laws = {self._compiled.row(name): each.law for name, each in rare.items()}
        warps = tuple(map(self._warp, rare.values()))
        return (RandomStart(laws, warps, self._compiled.row(WEIGHT)),)

    def _sources(self, index: int) -> list[Source]:
        """One for each band of its sizes and times; or none, if it never comes."""
        kind, span, draws, scale = self._model.jumps[index], self._span, self._draws, self._scale
        rate, numbers = self._compiled.jumps[index][0], self._compiled.numbers
        effect, reads = effect_of(self._compiled, index), self._analysis.rate_reads(index)
        if kind.times is not None:
            arrivals = Arrivals.at(kind.times, self._model.dates[-1])
            rare = draws.rare_at_fixed_times.get(index) if scale else None
            return [Source(arrivals, kind.law, effect, warp=self._warp(rare) if rare else NO_WARP)]
        usual = float(np.nan_to_num(self._rate_at_start(kind), posinf=0)) * span
        effects = draws.of_size(index)
        pulses = draws.pulses(index, span, max(usual, RARE)) if scale else None

        def source(share: float, arrivals: Arrivals, size: Law) -> Source:
            if arrivals.kind.timing == ADAPTIVE:
                arrivals = self._in_pulses(arrivals, pulses)
            if rate is None:
                return Source(arrivals, size, effect)
            thinned = rate.compiled.kernel, rate.parameters({**numbers, SHARE: share})
            return Source(arrivals, size, effect, thinned)

        def under(edges: Floats, heights: Floats) -> list[Source]:
            found = scheduled(edges, heights, kind.law, effects, pulses, scale)
            self._boosted += sum(each.mean * (1 - 1 / each.kind.boost) for _, each, _ in found)
            return [source(*each) for each in found]

        if not reads and self._is_endless:
            constant = self._constant_rate(kind)
            parts = by_size(kind.law, usual, effects, scale) if constant else []
            return [source(share, self._endless(share * constant), size) for share, size in parts]
        if not reads:
            return under(np.array([0, span]), np.array([self._constant_rate(kind)]))
        if "x" in reads and not self._is_endless and (height := self._close_bound(kind)):
            return under(np.array([0, span]), np.array([height]))
        if "x" in reads or self._is_endless:
            arrivals, parts = self._following_state(index), by_size(kind.law, usual, effects, scale)
            self._boosted += sum(max(scale * RARE - share * usual, 0) for share, _ in parts)
            return [source(share, arrivals, size) for share, size in parts]
        timed = self._analysis.rate_program(index, self._model.values, self._model.start)
        edges, heights = thinning.envelope(timed, span)
        thinning.check_rate(timed, edges)
        return under(edges, heights)

    def _events(self, sources: Sequence[Source]) -> JumpEvents:
        return events_of(self._compiled, sources, self._span, len(self._model.dates) > 1)

    def _scout(
        self, inputs: Sequence[Events], sources: Sequence[Source], finer: int, paths: int
    ) -> Floats:
        events, course = self._events(sources), self._until(self._span)
        end = np.array([self._span])
        knots = np.concatenate([course.timing.mesh.knots, *self._renewals])
        times = mesh.undated(mesh.through(end, knots[knots < self._span]).knots)
        course.on(times, *inputs, events).scout(states.level_of(course, finer), paths)
        return events.tally

    def _every_source(self) -> list[Source]:
        return [each for k in range(len(self._model.jumps)) for each in self._sources(k)]

    def _tails(self, sources: Sequence[Source]) -> tails.Verdict:
        if not self._scale:
            return tails.Verdict({})
        # A far input could bring endless jumps, if it set their rate.
        is_steady = all(
            "x" not in self._analysis.rate_reads(k) for k in range(len(self._model.jumps))
        )
        jumps = partial(self._events, sources) if sources and is_steady else None
        plain = partial(self._until, self._span)
        return tails.Tails(self._compiled, self._model, self._draws, plain, self._span).verdict(
            jumps
        )

    def arrangement(self) -> Arrangement:
        sources = self._every_source()
        verdict = self._tails(sources)
        inputs = self._inputs(verdict.rare_inputs)
        if self._boosted > _MOST_BOOSTED:
            self._scale = _MOST_BOOSTED / self._boosted
            sources, inputs = self._every_source(), self._inputs(verdict.rare_inputs)
        scout = partial(self._scout, inputs)
        sources, cautions = thinning.tuned(scout, sources, self._span, self._scale * RARE)
        events: list[Events] = [*inputs, *([self._events(sources)] if sources else [])]
        events += [tails.Refusal(verdict.no_mean)] if verdict.no_mean else []
        return Arrangement(tuple(events), np.concatenate(self._renewals), cautions)


def arranged(compiled: Compiled, report: Report, until: Callable[[float], Course]) -> Arrangement:
    if not report.model.has_events:
        return Arrangement()
    return _Arranger(compiled, report, until).arrangement()
