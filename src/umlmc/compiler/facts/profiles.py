"""What a function does along lines: its values where a survey put samples, and its breaks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.lines import Cells, Lines, Survey, joined, parts_for, survey
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Program
from umlmc.numerics.jit import Floats, Ints

MOST_NODES = 3000  # that are worth bounding one by one in NumPy
_SCANNED = 65521  # cells on all lines, where there are no bounds. A prime favours no dyadic place
_ROUNDING = 1e-11  # of a function's size
# Distances from an edge, in widths of its cell, at which the function is compared with itself.
_NEAR, _FAR = 2.0**4, 2.0**14
_LIPSCHITZ = 0.9  # the order of growth from an edge, below which that is a root

Evaluator = Callable[[Ints, Floats], Floats]


class Profile(NamedTuple):
    """The samples are in order along each line. Only a break lies between two that are close."""

    line: Ints
    place: Floats
    values: Floats  # (outputs, samples)
    breaks: Ints  # the sample just before each edge. The next one is just after it
    flaws: Ints  # what the function does there, which may be less than its operations could
    survey: Survey
    is_certain: bool  # did bounds vouch for what lies between the samples?


def _at_ends(evaluate: Evaluator, cells: Cells, parts: int) -> tuple[Floats, Floats]:
    """Of cells that have just been split into so many `parts`, which share their inner ends."""
    places = np.column_stack([cells.low.reshape(-1, parts), cells.high[parts - 1 :: parts]])
    values = evaluate(cells.line[::parts].repeat(parts + 1), places.ravel())
    ends = values.reshape(len(values), -1, parts + 1)
    return ends[..., :-1].reshape(len(values), -1), ends[..., 1:].reshape(len(values), -1)


def _scan(evaluate: Evaluator, cells: Cells, size: int, most: int) -> Survey:
    """In place of a survey: a jump keeps its size as its cell is split, and nothing else does."""
    parts = max(size // len(cells.low), 8) | 1
    cells, kept, finest, scale = cells.split(parts), [], [], None
    least, most = np.zeros(len(cells.low)), max(8 * most, len(cells.low))
    while 0 < len(cells.low) <= most:
        before, after = _at_ends(evaluate, cells, parts)
        if scale is None:
            kept.append(cells)
            scale = np.nan_to_num(np.abs(before), posinf=0).max(axis=1, keepdims=True) + 1e-300
        changes = np.nan_to_num((after - before) / scale).reshape(len(scale), -1, parts)
        around = np.pad(changes, ((0, 0), (0, 0), (1, 1)), "reflect")
        trend = changes.clip(*np.sort([around[..., :-2], around[..., 2:]], axis=0))
        sizes = np.abs(changes - trend).max(axis=0).ravel()
        is_odd, is_finest = sizes > np.maximum(least, 100 * _ROUNDING), cells.are_finest()
        finest.append(cells._replace(tag=np.full(len(sizes), Flaw.JUMP)).only(is_odd & is_finest))
        parts = parts_for(int(is_odd.sum()), 8)
        cells, least = cells.only(is_odd & ~is_finest).split(parts), sizes[is_odd & ~is_finest]
        least = least.repeat(parts) / 4
    return Survey(kept, joined(finest), frozenset(), is_crowded=len(cells.low) > 0)


def _together(surveys: list[Survey]) -> Survey:
    return Survey(
        [cells for each in surveys for cells in each.cells],
        joined([each.edges for each in surveys]),
        surveys[0].crossed,
        any(each.is_crowded for each in surveys),
        any(each.is_hurried for each in surveys),
    )


def _merged(edges: Cells) -> Cells:
    """Edges that touch are one. Each is widened a little, since it may end just on a pole."""
    width = edges.high - edges.low
    is_new = np.ones(len(width), dtype=bool)
    is_new[1:] = (np.diff(edges.line) > 0) | (edges.low[1:] - edges.high[:-1] > 8 * width[1:])
    starts = np.flatnonzero(is_new)
    high, width, tag = (np.maximum.reduceat(v, starts) for v in (edges.high, width, edges.tag))
    return Cells(edges.line[starts], edges.low[starts] - width, high + width, tag)


def _flaws(evaluate: Evaluator, edges: Cells, ends: Floats) -> Ints:
    """An `if` whose two sides meet is only a kink, and so is the root of a square."""
    width = edges.high - edges.low

    def sides(distance: float) -> Floats:
        places = (edges.low - distance * width, edges.high + distance * width)
        return np.array([evaluate(edges.line, place.clip(*ends)) for place in places])

    here, near, far = sides(0), sides(_NEAR), sides(_FAR)
    with np.errstate(all="ignore"):
        sizes = np.fmax.reduce(np.abs([*near, *far]))
        beside, beyond = (np.fmax.reduce(np.abs(there - here)) for there in (near, far))
        gap = np.abs(here[1] - here[0])
        rounding = _ROUNDING * sizes
        is_jump = (gap > 0.75 * np.fmin(beside, beyond) + rounding) & (gap > beyond / _NEAR)
        is_pole = np.fmax.reduce(np.abs(here)) > 1.2 * np.fmax.reduce(np.abs(far))
        is_pole &= beside > beyond / _NEAR
        is_root = (beside > rounding) & (beyond < beside * (_FAR / _NEAR) ** _LIPSCHITZ)
        is_root |= np.isnan(near[0]) != np.isnan(near[1])
    flaws = np.minimum(edges.tag, Flaw.KINK)
    could = edges.tag >= Flaw.ROOT
    flaws[could & is_root.any(axis=0)] = Flaw.ROOT
    flaws[could & is_jump.any(axis=0)] = Flaw.JUMP
    flaws[(edges.tag == Flaw.POLE) & is_pole.any(axis=0)] = Flaw.POLE
    return flaws  # type: ignore[no-any-return]


def profile(program: Program, lines: Lines, cells: Cells, most: int) -> Profile:
    """Over the `first_cells`, following at most `most` edges."""
    on_points = evaluator(program)

    def evaluate(line: Ints, place: Floats) -> Floats:
        size = max(2**19 // len(lines.origins), 1024)
        blocks = (slice(k, k + size) for k in range(0, max(len(line), 1), size))
        return np.hstack([on_points(lines.at(line[block], place[block])) for block in blocks])

    is_short, surveys = len(program.nodes) <= MOST_NODES, []
    is_certain = is_short and program.is_transparent
    if is_short:
        surveys.append(survey(program, lines, cells, most))
    if not is_certain:
        surveys.append(_scan(evaluate, cells, min(_SCANNED, 2**26 // len(program.nodes)), most))
    found = _together(surveys)
    edges = _merged(found.edges) if len(found.edges.low) else found.edges
    first, last = (np.searchsorted(cells.line, edges.line, side) for side in ("left", "right"))
    ends = np.array([cells.low[first], cells.high[last - 1]])
    edges = edges._replace(low=edges.low.clip(*ends), high=edges.high.clip(*ends))

    # As complex numbers, samples sort by their line and then by their place.
    every = joined(found.cells)
    samples = np.unique(np.append(every.line + 1j * every.low, every.line + 1j * every.high))
    lows, highs = edges.line + 1j * edges.low, edges.line + 1j * edges.high
    is_outside = np.searchsorted(lows, samples, "right") == np.searchsorted(highs, samples, "left")
    samples = np.unique(np.concatenate([samples[is_outside], lows, highs]))
    line, place = samples.real.astype(np.int64), samples.imag
    flaws = _flaws(evaluate, edges, ends) if len(lows) else edges.tag
    breaks = np.searchsorted(samples, lows)
    return Profile(line, place, evaluate(line, place), breaks, flaws, found, is_certain)
