"""Jumps as `Events`: their cost, their quasi-random coordinates, and their kernels' memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from umlmc.compiler.emit.signatures import ADVANCE, EVALUATE
from umlmc.compiler.symbols import Program
from umlmc.numerics.jit import Floats, Ints
from umlmc.numerics.lanes import LANES, aligned
from umlmc.numerics.pointers import Kept, address
from umlmc.sde import mesh
from umlmc.sde.kernels.binding import Compiled
from umlmc.sde.kernels.loops import ACCEPTED, SIZE, TIME
from umlmc.sde.laws import Law
from umlmc.sde.laws.bands import BOOSTED, bands
from umlmc.sde.laws.warps import NO_WARP, Warp
from umlmc.sde.passes.jumps import CLOCK
from umlmc.sde.runtime.driver import extras_for, widest_tile
from umlmc.sde.runtime.events import Events, Setting
from umlmc.sde.runtime.jumps import hook
from umlmc.sde.runtime.jumps.records import (
    ADAPTIVE,
    CEILING,
    FIXED,
    NO_KIND,
    NOISE_SUM,
    SCHEDULED,
    TALLIES,
    Kind,
    Plan,
)

MOST_JUMPS = 10**5  # of one kind in a path, in the mean
# A kind with fewer jumps than this in a path is drawn as if it had so many. The pilot then meets
# one, and two or three together, while the weights add under 30% to a variance.
RARE = 0.25
_JUMP_WORK = 16.0  # in simple steps: for a candidate, as much again to thin it, and for a first one
_MOST_COORDINATES = 40
_LEAST_SHARE = 0.01  # of the variance, by a rough guess, that earns a coordinate
_LEADING_SHARE, _MOST_LEADING = 0.04, 12  # and that puts it before those of the Brownian motion
_SUM_SHARE = 2.0  # of the sum of the sizes. Their number has twice that
_NOWHERE = 2**30  # the place of a draw that is always pseudo-random
_UNIT = mesh.undated(np.array([0.0, 1.0]))
_Kernel = tuple[Any, Floats]  # and its parameters


@dataclass(frozen=True)
class Arrivals:
    """How one kind's candidates come. `kind` has those of a `Kind`'s fields that say so."""

    kind: Kind
    mean: float  # their number in a path

    @classmethod
    def at(cls, times: Floats, span: float) -> "Arrivals":
        return cls(NO_KIND._replace(edges=times), float(np.count_nonzero(times <= span)))

    @classmethod
    def under(cls, edges: Floats, heights: Floats, least: float) -> "Arrivals":
        """At a rate that is constant between `edges`, or boosted so that a path has `least`."""
        areas = np.append(0.0, np.cumsum(heights * np.diff(edges)))
        if not areas[-1] <= MOST_JUMPS:
            raise ValueError(
                f"Jumps: rate gives {areas[-1]:.3g} jumps in a path, and the most is {MOST_JUMPS:,}"
            )
        boost = max(least / float(areas[-1]), 1.0)
        mean = boost * float(areas[-1])
        kind = NO_KIND._replace(
            timing=SCHEDULED,
            edges=edges,
            heights=boost * heights,
            areas=boost * areas,
            number=Law.poisson(mean).table,
            boost=boost,
        )
        return cls(kind, mean)

    @classmethod
    def following(cls, headroom: float, floor: float, mean: float) -> "Arrivals":
        return cls(NO_KIND._replace(timing=ADAPTIVE, headroom=headroom, floor=floor), mean)

    def lifted(self, edges: Floats, heights: Floats) -> "Arrivals":
        """ADAPTIVE ones, drawn at least at these rates between the `edges`, which must be knots."""
        if len(self.kind.heights):
            both = np.union1d(self.kind.edges, edges)
            old = at_times(self.kind.edges, self.kind.heights, both[:-1])
            edges, heights = both, np.maximum(old, at_times(edges, heights, both[:-1]))
        return Arrivals(self.kind._replace(edges=edges, heights=heights), self.mean)

    @property
    def is_boosted(self) -> bool:
        return self.kind.boost != 1 or (self.kind.timing == ADAPTIVE and len(self.kind.heights) > 0)

    def chances(self, most: int) -> Floats:
        """That a path has at least 1, 2, …, `most` candidates."""
        if self.kind.timing == FIXED:
            return np.where(np.arange(most) < self.mean, 1.0, 0.0)
        return _poisson_tail(self.mean, most)


def at_times(edges: Floats, heights: Floats, times: Floats) -> Floats:
    """Of a function that is constant between `edges`, and keeps its last value."""
    return heights[np.searchsorted(edges[1:-1], times, "right")]


def _poisson_tail(mean: float, most: int) -> Floats:
    ratios = np.append(math.exp(-mean), mean / np.arange(1, most))
    tail: Floats = 1 - ratios.cumprod().cumsum()
    return tail


@dataclass(frozen=True)
class Source:
    """One kind of jump, ready to run."""

    arrivals: Arrivals
    size: Law
    effect: _Kernel  # an `Advance`, whose factors are TIME, SIZE and ACCEPTED
    rate: _Kernel | None = None  # an `Evaluate`, unless every candidate is a jump
    warp: Warp = NO_WARP

    def kind(self, knots: mesh.Mesh) -> Kind:
        kind = self.arrivals.kind._replace(
            effect=address(self.effect[0], ADVANCE),
            effect_terms=self.effect[1],
            size=self.size.table,
            has_random_size=int(not self.size.is_constant),
            warp=self.warp,
        )
        if self.rate:
            kind = kind._replace(rate=address(self.rate[0], EVALUATE), rate_terms=self.rate[1])
        if kind.timing == FIXED:
            times = knots.knots[mesh.knots_at(knots, kind.edges)]
            return kind._replace(edges=np.append(times, math.inf))
        return kind if len(kind.edges) else kind._replace(edges=np.zeros(1))


def scheduled(
    edges: Floats,
    heights: Floats,
    size: Law,
    effects: Program | None = None,
    pulses: tuple[Floats, Floats] | None = None,
    scale: float = 1.0,
) -> list[tuple[float, Arrivals, Law]]:
    """For each band of its sizes, its share of a rate that is constant between `edges`.

    `effects` is all that is worked out from a size. Any `pulses` part the times into bands too.
    Rare bands get their usual boost times the `scale`.
    """
    count, spells = float(heights @ np.diff(edges)), [heights]
    if not count:
        return []
    if pulses:
        both = np.union1d(edges, pulses[0])
        heights, band = at_times(edges, heights, both[:-1]), at_times(*pulses, both[:-1])
        edges, spells = both, [heights * (band == k) for k in np.unique(band)]
    found = list[tuple[float, Arrivals, Law]]()
    for share, law in by_size(size, count, effects, scale):
        for own in (each for each in spells if each.any()):
            least = scale * (BOOSTED if found else RARE)
            found.append((share, Arrivals.under(edges, share * own, least), law))
    return found


def by_size(
    size: Law, count: float, effects: Program | None, scale: float
) -> list[tuple[float, Law]]:
    return bands(size, max(count, RARE), effects).parts() if scale else [(1.0, size)]


def _cells_in_a_piece(factors: int) -> int:
    return 4 if factors <= 2 else 1


class JumpEvents(Events):
    def __init__(
        self,
        sources: Sequence[Source],
        span: float,
        clock: int | None,
        *,
        timed: bool = True,
        noisy: bool = True,
    ) -> None:
        """`clock` is its first row, if paths go in pieces. The flags say what can matter."""
        self.sources, self._span, self._clock = sources, span, -1 if clock is None else clock
        self._timed, self._noisy = timed, noisy and clock is not None
        arrivals = [source.arrivals for source in sources]
        self._random = sum(each.mean for each in arrivals if each.kind.timing != FIXED)
        self.pieces = 0.0 if clock is None else self._random
        self.work = _JUMP_WORK * sum(
            1 + each.arrivals.mean * (2 if each.rate else 1)
            for each in sources
            if each.arrivals.kind.timing != FIXED
        )
        self.weighs = any(
            each.rate or each.arrivals.is_boosted or len(each.warp.drawn) for each in sources
        )
        self.is_discrete = (
            self._random > 0 or self.weighs or any(each.size.is_discrete for each in sources)
        )
        leading = sum(share >= _LEADING_SHARE for share, *_ in self._wishes(1))
        self.leading = min(leading, _MOST_LEADING)
        self._places: dict[int, Ints] = {}
        self._kinds: dict[bytes, list[Kept]] = {}
        self.tally = np.zeros((len(sources), TALLIES))  # of the latest call

    def _wishes(self, factors: int) -> Iterator[tuple[float, int, int, int]]:
        """For each draw, its rough share of the variance, and its index in `Plan.places`."""
        for k, source in enumerate(self.sources):
            timing, each = source.arrivals.kind.timing, 1 / max(source.arrivals.mean, 1)
            chances = source.arrivals.chances(_MOST_COORDINATES + 1)
            if timing == SCHEDULED:
                yield 2 * _SUM_SHARE, k, TIME, 0
            if not source.size.is_constant:
                yield _SUM_SHARE, k, SIZE, 0
            for ordinal in range(1, _MOST_COORDINATES + 1):
                share = each * chances[ordinal - 1]
                if timing == ADAPTIVE or (timing == SCHEDULED and self._timed):
                    yield share * (1 if timing == ADAPTIVE else 0.3), k, TIME, ordinal
                if source.rate:
                    yield share * (1 if timing == ADAPTIVE else 0.01), k, ACCEPTED, ordinal
                if not source.size.is_constant:  # the last is what the others leave of the sum
                    yield 0.3 * each * chances[ordinal], k, SIZE, ordinal
        if not (self._noisy and self._random):
            return
        chances = _poisson_tail(self._random, _MOST_COORDINATES + 1) / max(self._random, 1)
        for coordinate in range(_cells_in_a_piece(factors) * factors):
            cell = coordinate // factors
            if not cell:
                yield 1.0, -1, coordinate, 0
            for ordinal in range(1, _MOST_COORDINATES + 1):
                # Each halving of a piece leaves a quarter of what an integral of the path varies.
                finer = 0.2 * chances[ordinal - 1] / 8 ** cell.bit_length() * 4
                yield finer if cell else 0.5 * chances[ordinal], -1, coordinate, ordinal

    def _placed(self, factors: int) -> Ints:
        if factors not in self._places:
            uses = max(ACCEPTED + 1, _cells_in_a_piece(factors) * factors)
            places = np.full((len(self.sources) + 1, uses, _MOST_COORDINATES + 1), _NOWHERE)
            wishes = sorted(self._wishes(factors), key=lambda wish: -wish[0])[:_MOST_COORDINATES]
            for place, (share, *index) in enumerate(wishes):
                if share >= _LEAST_SHARE:
                    places[tuple(index)] = place
            self._places[factors] = places
        return self._places[factors]

    def coordinates(self, factors: int) -> int:
        return int(np.count_nonzero(self._placed(factors) < _NOWHERE))

    def hook(self, setting: Setting) -> tuple[Callable[..., None], Any]:
        stages, noise, levels = setting.stages, setting.stages.noise, setting.coupled.levels
        if (key := setting.mesh.knots.tobytes()) not in self._kinds:
            self._kinds.setdefault(key, [Kept(each.kind(setting.mesh)) for each in self.sources])
        kinds, coupled, level, factors = (
            self._kinds[key],
            len(levels),
            int(levels[-1]),
            noise.factors,
        )
        widest = widest_tile(stages, setting.coupled, setting.out.shape[2], has_events=True)
        width = -(-widest // LANES) * LANES
        bridged = self._noisy and len(setting.normals) > 0
        cells = mesh.cells(_UNIT, level, _cells_in_a_piece(factors) if bridged else 0)
        coordinates = len(cells.ends) * factors

        def room(*shape: int) -> Floats:
            return aligned(math.prod(shape) * width).reshape(*shape, width)

        piece = stages._replace(
            mesh=_UNIT,
            noise=noise._replace(points=room(coordinates), cells=cells),
            extras=extras_for(bridged, False, False),
        )
        self.tally = tally = np.zeros_like(self.tally)
        return hook.act, Plan(
            kinds=np.array([kind.address for kind in kinds], dtype=np.int64),
            span=self._span,
            clock=self._clock,
            stages=piece,
            baselines=setting.baselines,
            normals=setting.normals,
            places=self._placed(factors),
            own=room(len(kinds), CEILING + coupled),
            shared=room(NOISE_SUM + factors),
            weights=room(coupled),
            tally=tally,
            remembered=np.zeros(1, np.int64),
            lists=np.tile(np.arange(width), (3, 1)),
            packed=room(coupled, len(stages.kernels.start)).ravel(),
            spare=room(max(coordinates, ACCEPTED + 1 + coupled)).ravel(),
            scratch=room(hook.SCRATCH_ROWS),
        )


def effect_of(compiled: Compiled, index: int) -> _Kernel:
    moves = compiled.jumps[index][1]
    return moves.compiled.kernel, moves.parameters(compiled.numbers)


def events_of(
    compiled: Compiled, sources: Sequence[Source], span: float, has_dates: bool
) -> JumpEvents:
    first = next(iter(CLOCK))
    if first not in compiled.scheme.programs.start:
        return JumpEvents(sources, span, None, timed=has_dates)
    return JumpEvents(sources, span, compiled.row(first), noisy=compiled.is_noisy)
