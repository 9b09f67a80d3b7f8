"""Cut the range of a draw into cells on which no function of it can hide anything.

The search is the one that time and the state get: bounds on the recorded program split a cell
until each discontinuity, bump and pole lies between neighbouring samples. What it finds only
decides how often each value is drawn, so nothing here can bias a mean.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts import lines
from umlmc.compiler.facts.bounds import bounds, edges
from umlmc.compiler.facts.profiles import Profile, profile
from umlmc.compiler.intervals import Interval
from umlmc.compiler.operations import Flaw
from umlmc.compiler.record.tracing import trace
from umlmc.compiler.symbols import Program
from umlmc.numerics.jit import Floats
from umlmc.sde.laws.table import REACH, Law

GRID_STEP = 1 / 16
_GRID = np.arange(-REACH, REACH, GRID_STEP)
_USUAL = np.linspace(-1.03, 1.01, 15)  # normals, at which a function's median is taken
_LINE = lines.Lines(np.zeros((1, 1)), np.ones((1, 1)))
_MOST_EDGES = 2**12
_LOOSE = 4.0  # times what a function is seen to do near a cell, that its bounds there may allow
_SLIGHT = 1e-2  # of a function's usual size
_HALVINGS = 56  # of a cell of the grid, which leave no double inside it


class Found(NamedTuple):
    """Values of a program's one input, in order."""

    places: Floats  # between which it is plain
    breaks: Floats  # those of them that lie just beyond a discontinuity


def features(program: Program) -> list[int]:
    """The nodes that may be discontinuous or steep. A polynomial has none."""
    calls = (k for k, node in enumerate(program.nodes) if node.operation == "call")
    return [*{*edges(program), *lines.phases(program), *calls}]


def _surprises(found: Profile, grid: Floats) -> Floats:
    """Of very many samples, those in or beside a bump of which the grid shows nothing."""
    cell = np.searchsorted(grid, found.place).clip(1, len(grid) - 1)
    is_odd = np.zeros(len(cell), dtype=bool)
    for row in np.nan_to_num(found.values, posinf=0, neginf=0):
        coarse = np.interp(grid, found.place, row)
        allowed = np.abs(np.diff(coarse))[cell - 1] + _SLIGHT * np.median(np.abs(coarse))
        is_odd |= np.abs(row - np.interp(found.place, grid, coarse)) > allowed
    surprises: Floats = found.place[is_odd | np.roll(is_odd, 1) | np.roll(is_odd, -1)]
    return surprises


def search(program: Program, grid: Floats) -> Found:
    """From the first to the last of an increasing `grid`, whose own places are left out."""
    nothing = Found(grid[:0], grid[:0])
    if len(grid) < 2 or not features(program):
        return nothing
    try:
        found = profile(program, _LINE, lines.first_cells([grid], 2.0**-52), _MOST_EDGES)
    except (IndexError, ArithmeticError, ValueError):  # unrecorded code may raise, so far out
        return nothing
    beyond = found.breaks[found.flaws == Flaw.JUMP] + 1
    places = found.place
    if not found.is_certain or len(places) > _MOST_EDGES:
        surprises = _surprises(found, grid)
        few = surprises[:: 1 + len(surprises) // _MOST_EDGES]
        places = np.concatenate([few, places[beyond - 1], places[beyond]])
    return Found(np.setdiff1d(places, grid), found.place[beyond])


def recorded(function: Callable[[Any], Any]) -> Program | None:
    """A user's function of one number, if it can be."""
    for deep in (False, True):
        try:
            return trace(function, 1, 1, lambda own, inputs, _: own(*inputs), deep, True).program
        except Exception:  # it needs the value of a symbol, in whatever way
            continue
    return None


def _is_tame(program: Program, grid: Floats, usual: Floats) -> bool:
    """Whether it is continuous, and one pass of bounds shows that the grid follows it.

    It need not follow what is smaller than the program's range over some `usual` inputs.
    """
    if len(grid) < 2 or Flaw.JUMP in edges(program).values():
        return False
    found = bounds(program, [Interval(grid[:-1], grid[1:])])
    # Two sets of samples, since one might land on a narrow bump.
    places = grid[:-1] + np.array([[0.31], [0.77]]) * np.diff(grid)
    values = evaluator(program)(np.append(usual, places)[None])
    with np.errstate(all="ignore"):
        spans = np.array([found[k].high - found[k].low + 0 * grid[1:] for k in program.outputs])
        seen = np.abs(np.diff(values[:, len(usual) :].reshape(len(values), 2, -1)))
        seen = np.pad(seen, ((0, 0), (0, 0), (1, 1)))
        allowed = _LOOSE * (seen[..., :-1] + seen[..., 1:]).min(axis=1)
        allowed += np.ptp(values[:, : len(usual)], axis=1, keepdims=True)
        return bool((np.isfinite(spans) & (spans <= allowed)).all())


def masses_between(left: Floats, right: Floats) -> Floats:
    """Of a standard normal, on intervals that do not straddle 0."""
    from scipy.special import ndtr  # slow to import

    masses: Floats = np.abs(ndtr(-np.abs(left)) - ndtr(-np.abs(right)))
    return masses


def _crossings(law: Law, ends: Floats, places: Floats) -> Floats:
    """The normals at which draws pass these places. They may rise and fall, and so pass often."""
    first, last = law.at(ends[:-1]), law.at(np.nextafter(ends[1:], -np.inf))
    lowest, highest = np.searchsorted(places, np.sort([first, last], axis=0), "right")
    cell = np.repeat(np.arange(len(first)), highest - lowest)
    wanted = places[lowest[cell] + np.arange(len(cell)) - np.searchsorted(cell, cell)]
    low, high, rises = ends[cell], ends[cell + 1], (first < last)[cell]
    for _ in range(_HALVINGS if len(cell) else 0):
        middle = (low + high) / 2
        is_short = (law.at(middle) < wanted) == rises
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return high


class Cells(NamedTuple):
    """Of the normal behind a draw."""

    ends: Floats
    masses: Floats
    deviations: Floats  # (outputs, cells): how far each output is from its median
    is_window: Any  # is a cell between two discontinuities, and less likely than what is beside it?
    pieces: Floats  # the chance of all that lies between the same two

    @property
    def middles(self) -> Floats:
        return (self.ends[:-1] + self.ends[1:]) / 2


@lru_cache(maxsize=64)
def cells_of(law: Law, program: Program | None = None) -> Cells:
    """For a program whose one input is a draw of the law. By default, for the draw itself."""
    ends, breaks = law.table.edges, np.empty(0)
    ends = np.union1d(ends, _GRID[(ends[0] < _GRID) & (ends[-1] > _GRID)])
    if program and features(program) and not law.is_listed:
        grid = np.unique(law.at(ends))
        if not _is_tame(program, grid, law.at(_USUAL)):
            places, breaks = search(program, grid)
            ends = np.union1d(ends, _crossings(law, ends, np.union1d(places, breaks)))
    masses = masses_between(ends[:-1], ends[1:])
    draws = law.at(np.append(_USUAL, (ends[:-1] + ends[1:]) / 2))
    values = evaluator(program)(draws[None]) if program else draws[None]
    usual, values = np.split(values, [len(_USUAL)], axis=1)
    with np.errstate(all="ignore"):
        deviations = np.abs(values - np.sort(usual)[:, len(_USUAL) // 2, None])
    deviations[~np.isfinite(deviations)] = 0
    piece = np.searchsorted(breaks, draws[len(_USUAL) :], "right")
    chances = np.bincount(piece, masses, len(breaks) + 1).astype(float)
    around = np.concatenate([[0], chances, [0]])
    is_window = (chances > 0) & (chances < np.minimum(around[:-2], around[2:]))
    return Cells(ends, masses, deviations, is_window[piece], chances[piece])
