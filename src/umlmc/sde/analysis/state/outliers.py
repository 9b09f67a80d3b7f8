"""Where a function is far larger than its values nearer the start would suggest.

Draws may all miss such a place, because it is far out or because it is small. The inputs that paths
reach within r deviations make a box, and these boxes go out to a chance of 1e-300. In each, the
program's bounds are compared with the growth that the corners of the smaller boxes have shown.
Where the bounds allow much more, branch and bound finds the place, or shows that there is none.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.bounds import bounds, edges
from umlmc.compiler.facts.lines import phases
from umlmc.compiler.intervals import Interval
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Node, Program
from umlmc.numerics.jit import Floats, Ints
from umlmc.sde.analysis.state.reach import FARTHEST, Extent

_RADII = np.arange(0.5, 37.5, 0.5)  # of the boxes, in deviations
_SCORES = np.concatenate([-_RADII[::-1], [0], _RADII])
_TAILS = np.array([math.erfc(abs(z) / math.sqrt(2)) for z in _SCORES])
_TAIL = _TAILS[len(_RADII) :]  # the chance of passing 0, and then each radius
HUGE = 8.0  # times what was to be expected
_NEGLIGIBLE = 1e-9  # a size times its chance, beside the function's deviation
_USUAL, _MOST_SEARCHES = 128, 6  # paths that show the usual values, and boxes
_NEAR = 9  # boxes, beyond which a function that was not recorded may raise
_BEAM, _PIECES = 64, 1024  # boxes that are kept, and that they are cut into
_MOST_ROUNDS, _MOST_WORK = 48, 2**12  # of one search; and rounds × nodes
_LARGEST = 1e150  # whose square is finite


class Outlier(NamedTuple):
    chance: float  # at most, that a path gets there
    sizes: Floats  # for each output, from its usual value
    inputs: Floats  # with the time first. NaN if bounds allow it, and no point was found
    is_narrow: bool  # beside a deviation, so that no change of drift makes it common


@cache
def _patterns(dates: int, components: int) -> tuple[Floats, Ints]:
    """In deviations, as (inputs, n): some usual paths, and the signs of some corners."""
    rng = np.random.default_rng(0)
    walks = rng.standard_normal((dates, components, _USUAL)).cumsum(axis=0) / math.sqrt(dates)
    # All rise together in the first. Any two part in some other, so that no difference is lost.
    inputs = np.arange(dates * components)
    bits = np.arange(int(inputs[-1]).bit_length() + 1)[::-1]
    signs = 1 - 2 * (inputs[:, None] >> bits & 1)
    return walks.reshape(-1, _USUAL), np.hstack([signs, -signs])


def _with_inputs_for(program: Program, hidden: Sequence[int], first: int) -> Program:
    """Each of the `hidden` nodes becomes an input, numbered from `first`."""
    nodes = list(program.nodes)
    for number, index in enumerate(hidden, first):
        nodes[index] = Node("input", (), ("x", number))
    return program._replace(nodes=tuple(nodes))


class _Boxes(NamedTuple):
    """Each is (inputs, boxes)."""

    low: Floats
    high: Floats

    @property
    def middles(self) -> Floats:
        return 0.5 * self.low + 0.5 * self.high

    def only(self, kept: Ints) -> "_Boxes":
        return _Boxes(self.low[:, kept], self.high[:, kept])

    def cut(self, units: Floats) -> "_Boxes":
        """Each into equal pieces, across the input in which it is widest in these `units`."""
        count = self.low.shape[1]
        parts = min(_PIECES // count, 64)
        axes = ((self.high - self.low) / units[:, None]).argmax(axis=0).repeat(parts)
        low, high = (end.repeat(parts, axis=1) for end in self)
        where, piece = (axes, np.arange(count * parts)), np.tile(np.arange(parts), count)
        start, width = low[where], (high[where] - low[where]) / parts
        low[where], high[where] = start + piece * width, start + (piece + 1) * width
        return _Boxes(low, high)


class _Search:
    def __init__(
        self, program: Program, extents: list[Extent], times: Floats, dates: int, least: Floats
    ) -> None:
        self._program, self._evaluate, self._times = program, evaluator(program), times
        self._places = np.tile([each.beyond(_SCORES) for each in extents], (dates, 1))
        middle, (walks, signs) = len(_RADII), _patterns(dates, len(extents))
        self._deviations = (self._places[:, middle + 2] - self._places[:, middle - 2]) / 2
        # A drift lengthens the reach without thinning the paths, and early dates spread them less.
        noises = np.tile([np.interp(0, each.deviations, each.noises) for each in extents], dates)
        self._widths = np.where(noises > 0, np.minimum(self._deviations, noises), self._deviations)
        self._densest = 2 * math.sqrt(dates)
        self._are_independent = dates == 1 and all(each.is_independent for each in extents)

        usual = [np.interp(z, _SCORES, own) for z, own in zip(walks, self._places, strict=True)]
        self._usual = np.vstack([np.resize(times, _USUAL), usual])
        values = np.nan_to_num(self._evaluate(self._usual))
        self._centres = np.sort(values)[:, _USUAL // 2, None]
        gaps = np.sort(np.abs(values - self._centres))
        spreads = np.where(gaps[:, _USUAL * 3 // 4] > 0, gaps[:, _USUAL * 3 // 4], gaps[:, -3])
        # An output that seldom varies, as at the end of a curve, is judged by the others.
        self.scales = np.maximum(np.where(spreads > 0, spreads, spreads.max()), least)[:, None]

        steps = middle + signs[:, None, :] * np.arange(1, middle + 1)[:, None]
        corners = self._places[np.arange(len(signs))[:, None, None], steps]
        moments = np.broadcast_to(
            times.repeat(signs.shape[1]), (1, middle, signs[0].size * len(times))
        )
        self._corners = np.vstack([moments, np.tile(corners, len(times))])  # (inputs, radii, n)
        try:
            self._shown = self._at_corners()
        except (IndexError, ArithmeticError, ValueError):
            self._corners = self._corners[:, :_NEAR]
            self._shown = self._at_corners()
        radii = np.arange(1, self._corners.shape[1] + 1)
        ends = [np.full(len(radii), end) for end in (times.min(), times.max())]
        self._nested = _Boxes(
            np.vstack([ends[0], self._places[:, middle - radii]]),
            np.vstack([ends[1], self._places[:, middle + radii]]),
        )
        self._bound_what_is_hidden()

    def _gaps(self, points: Floats) -> Floats:
        gaps: Floats = np.abs(self._evaluate(points) - self._centres)
        return np.where(np.isfinite(gaps), gaps, 0.0)

    def _at_corners(self) -> Floats:
        """The gaps, as (outputs, radii, corners)."""
        inputs, *shape = self._corners.shape
        return self._gaps(self._corners.reshape(inputs, -1)).reshape(-1, *shape)

    def _bound_what_is_hidden(self) -> None:
        """Give sampled ranges to the nodes that have no bounds, so that the rest still do.

        An unknown operation takes its range from the corners. A pole within reach keeps its usual
        range, because poles are judged with the other singularities.
        """
        program, (inputs, radii, _) = self._program, self._corners.shape
        unknown = [k for k, node in enumerate(program.nodes) if node.operation == "item"]
        poles = [k for k, kind in edges(program).items() if kind == Flaw.POLE]
        if poles:
            reach = self._nested.only(np.array([min(int(2 * FARTHEST), radii) - 1]))
            found = bounds(program, list(map(Interval, *reach)))
            poles = [k for k in poles if not np.isfinite(found[k].high - found[k].low).all()]
        self._bounded = _with_inputs_for(program, unknown + poles, inputs)
        self._ranges = _Boxes(np.empty((0, radii)), np.empty((0, radii)))
        if unknown or poles:
            inner = evaluator(program._replace(outputs=(*unknown, *poles)))
            usual = np.sort(np.nan_to_num(inner(self._usual)))[:, [2, -3], None]
            far = inner(self._corners.reshape(inputs, -1)).reshape(len(usual), radii, -1)
            far[len(unknown) :] = math.nan
            self._ranges = _Boxes(
                np.fmin.accumulate(np.fmin(np.fmin.reduce(far, axis=2), usual[:, 0]), axis=1),
                np.fmax.accumulate(np.fmax(np.fmax.reduce(far, axis=2), usual[:, 1]), axis=1),
            )

    def _most(self, boxes: _Boxes, ranges: _Boxes) -> Floats:
        """Bounds on the gaps, as (outputs, boxes)."""
        found = bounds(self._bounded, [*map(Interval, *boxes), *map(Interval, *ranges)])
        most = np.empty((len(self._centres), boxes.low.shape[1]))
        for own, index, (centre,) in zip(most, self._bounded.outputs, self._centres, strict=True):
            own[:] = np.fmax(found[index].high - centre, centre - found[index].low)
        return most

    def _leaps(self) -> Floats:
        """By how much more than a normal's each box outgrows the last, as a rare jump makes it.

        A function that only follows the state that far has no feature of its own.
        """
        widths = (self._nested.high - self._nested.low)[1:] / _RADII[: self._nested.low.shape[1]]
        ratios = np.where(widths[:, :-1] > 0, widths[:, 1:] / widths[:, :-1], 1.0)
        return np.append(1.0, ratios.max(axis=0, initial=1.0))

    def suspects(self) -> list[tuple[int, Floats, bool]]:
        """The boxes to search, with the weightiest first.

        Each has the gaps that count as huge in it, and says whether its bound then stays level.
        """
        shown = np.maximum(np.maximum.accumulate(self._shown.max(axis=2), axis=1), self.scales)
        shown = np.hstack([self.scales, self.scales, shown])
        growth = np.where(shown[:, :-2] > 0, shown[:, 1:-1] / shown[:, :-2], 1.0)
        huge = HUGE * shown[:, 1:-1] * growth**2 * self._leaps() ** 2
        most = self._most(self._nested, self._ranges)
        is_suspect = (most > huge) & (most < math.inf)
        weights = np.where(is_suspect, most, 0.0) * _TAIL[: most.shape[1]]
        is_suspect &= weights > _NEGLIGIBLE * np.where(self.scales > 0, self.scales, weights.max())
        found, searched = [], np.zeros(len(most))
        for radius in np.flatnonzero(is_suspect.any(axis=0)).tolist():
            if (is_new := is_suspect[:, radius] & (most[:, radius] > HUGE * searched)).any():
                # The next box is searched, so that a feature which this one only grazes is whole.
                wider, later = (min(radius + k, most.shape[1] - 1) for k in (1, 4))
                is_level = bool((most[is_new, later] < 2 * most[is_new, radius]).any())
                limits = np.maximum(huge[:, radius], HUGE * searched)
                found.append((weights[:, radius].max(), (radius, limits[:, None], is_level)))
                searched = np.where(is_new, np.minimum(most[:, wider], _LARGEST), searched)
        return [each for _, each in sorted(found, key=lambda pair: -pair[0])[:_MOST_SEARCHES]]

    def _chances(self, boxes: _Boxes, axes: list[int]) -> Floats:
        """At most. If inputs may be correlated, a box is as likely as its least likely side."""
        chances = np.ones(boxes.low.shape[1])
        for axis in (k for k in axes if k):
            low, high = (np.interp(end[axis], self._places[axis - 1], _SCORES) for end in boxes)
            nearest = np.maximum(np.maximum(low, -high), 0)
            width = (boxes.high[axis] - boxes.low[axis]) / (self._widths[axis - 1] or 1.0)
            share = self._densest * np.maximum(width, high - low) * np.maximum(nearest, 1)
            tail = np.exp(np.interp(nearest, _SCORES, np.log(_TAILS)))
            side = tail * np.minimum(share, 1)
            chances = chances * side if self._are_independent else np.minimum(chances, side)
        return chances

    def _root(self, radius: int) -> tuple[_Boxes, list[int]]:
        """A box, and the inputs that decide where its features are. The others are held still."""
        program, reads = self._program, self._program.node_reads()
        calls = [k for k, node in enumerate(program.nodes) if node.operation == "call"]
        nodes = (program.nodes[k] for k in (*edges(program), *phases(program), *calls))
        axes = sorted(frozenset().union(*(reads[k] for node in nodes for k in node.deciding)))
        low, high = self._nested.only(np.array([radius]))
        still = np.setdiff1d(np.arange(len(low)), axes)
        low[still] = high[still] = self._nested.high[still, :1]
        return _Boxes(low, high), axes

    def _is_narrow(self, point: Floats, sizes: Floats) -> bool:
        walks = np.random.default_rng(0).standard_normal((len(self._deviations), _USUAL))
        nudges = np.vstack([np.zeros(_USUAL), 0.25 * self._deviations[:, None] * walks])
        gaps = self._gaps(point[:, None] + nudges)[sizes.argmax()]
        return bool((gaps > sizes.max() / HUGE).mean() < 0.1)

    def within(self, radius: int, limits: Floats, is_level: bool) -> Outlier | None:
        """The largest gap beyond the `limits`, by a beam of the boxes that may hold it."""
        wider = min(radius + 1, self._nested.low.shape[1] - 1)
        (boxes, axes), ranges = self._root(wider), self._ranges.only(np.array([wider]))
        units = np.where(boxes.high > boxes.low, boxes.high - boxes.low, 1.0)[:, 0]

        def counted(gaps: Floats) -> Floats:
            return np.asarray(np.where(gaps > limits, gaps, 0.0).max(axis=0))

        best, point, left_out = 0.0, np.full(len(units), math.nan), [(np.zeros(1), np.zeros(1))]
        for _ in range(min(max(_MOST_WORK // len(self._program.nodes), 2), _MOST_ROUNDS)):
            boxes = boxes.cut(units)
            most = counted(self._most(boxes, ranges))
            kept = np.flatnonzero(most > best / 4)
            boxes, most = boxes.only(kept), most[kept]
            met = np.minimum(counted(self._gaps(boxes.middles)), most) if len(kept) else most
            chances = self._chances(boxes, axes)
            if met.max(initial=0) > 2 * best:
                best = float(met.max())
                point = boxes.middles[:, np.argmax((met > best / 2) * (chances + 1e-308))]
            is_open, is_met = most > best / 4, met > best / 4
            is_done = (
                chances[is_met].sum() >= chances[is_open].sum() / 4
                and best >= most.max(initial=0) / 4
            )
            order = np.lexsort((-chances, -np.floor(np.log2(most) / 2)))
            order = order[is_open[order]]
            if is_done or not len(order):
                break
            left_out.append((most[order[_BEAM:]], chances[order[_BEAM:]]))
            boxes, most, chances = (
                boxes.only(order[:_BEAM]),
                most[order[:_BEAM]],
                chances[order[:_BEAM]],
            )
        most, chances = map(np.concatenate, zip(*left_out, (most, chances), strict=True))
        chance = min(float(chances[most > best / 4].sum()), _TAIL[radius])

        if not best and (at_corners := counted(self._shown[:, wider])).any() and chance:
            best, point = at_corners.max(), self._corners[:, wider, at_corners.argmax()]
        if best:
            sizes = self._gaps(point[:, None])[:, 0]
            return Outlier(chance or _TAIL[radius], sizes, point, self._is_narrow(point, sizes))
        # A bound that is only loose grows with its box. One that stays level is a real constant.
        if chance and is_level:
            sizes = self._most(self._nested, self._ranges)[:, radius]
            return Outlier(chance, np.where(sizes > limits[:, 0], sizes, 0.0), point, True)
        return None


def _searched(
    program: Program, extents: list[Extent], times: Floats, dates: int, least: Floats, closely: bool
) -> list[Outlier | None]:
    try:
        with np.errstate(all="ignore"):
            search = _Search(program, extents, times, dates, least)
            return [search.within(*each) if closely else None for each in search.suspects()]
    except (IndexError, ArithmeticError, ValueError):  # code that was not recorded may raise
        if program.is_transparent:
            raise
        return []


def may_have_outliers(program: Program, extents: list[Extent], dates: int) -> bool:
    """A first look, for which the `extents` need only be of the right order."""
    return bool(_searched(program, extents, np.zeros(1), dates, np.zeros(1), closely=False))


def outliers(
    program: Program,
    extents: list[Extent],
    times: Floats | None = None,
    dates: int = 1,
    least: Floats | None = None,
) -> list[Outlier]:
    """The program's inputs are the time, and then the components on each date.

    `times` are typical ones, with the first and the last. No output's deviation counts as less
    than `least`.
    """
    times, least = (np.zeros(1) if each is None else each for each in (times, least))
    found = []
    for each in filter(None, _searched(program, extents, times, dates, least, closely=True)):
        excess = max(each.sizes.max() / _LARGEST, 1.0)  # the mean that it could add is kept
        found.append(
            each._replace(chance=min(each.chance * excess, 1.0), sizes=each.sizes / excess)
        )
    return found
