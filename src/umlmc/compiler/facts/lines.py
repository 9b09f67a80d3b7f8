"""Cut straight lines through a program's inputs into cells on which nothing can hide.

A cell is split while its bounds allow an edge in it, or allow some node to move fast. So every
jump and spike ends up between neighbouring samples, however short it is.
"""

from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.facts.bounds import bounds, edges, liveness, piece
from umlmc.compiler.intervals import Interval
from umlmc.compiler.operations import OPERATIONS, Flaw
from umlmc.compiler.symbols import Program
from umlmc.numerics.jit import Floats, Ints

_CELLS_IN_A_PASS = 2048  # NumPy takes no longer for these than for one
_NUMBERS = 2**22  # in the bounds of all nodes at once
_FARTHEST = 1e30  # from a pole, and the inverse is the nearest. Its pace is followed between them
_NO_EDGE = -1


class Lines(NamedTuple):
    """Each is (inputs, lines)."""

    origins: Floats
    directions: Floats

    def at(self, line: Ints, place: Floats) -> Floats:
        points = self.directions.take(line, axis=1)  # indexing would not give contiguous rows
        points *= place
        points += self.origins.take(line, axis=1)
        return points

    def box(self, line: Ints, low: Floats, high: Floats) -> list[Interval]:
        one, other = self.at(line, low), self.at(line, high)
        return list(map(Interval, np.minimum(one, other), np.maximum(one, other)))


class Cells(NamedTuple):
    line: Ints
    low: Floats
    high: Floats
    tag: Any  # the width at which splitting stops; or, once it has, the worst `Flaw` inside

    def only(self, kept: Any) -> "Cells":
        return Cells(*(part[kept] for part in self))

    def split(self, parts: int) -> "Cells":
        ends = self.low[:, None] + (self.high - self.low)[:, None] * (np.arange(parts + 1) / parts)
        ends[:, -1] = self.high
        line, tag = self.line.repeat(parts), self.tag.repeat(parts)
        return Cells(line, ends[:, :-1].ravel(), ends[:, 1:].ravel(), tag)

    def are_finest(self) -> Any:
        return (self.high - self.low <= self.tag) | (np.nextafter(self.low, np.inf) >= self.high)


def joined(parts: list[Cells]) -> Cells:
    """In order along each line."""
    cells = Cells(*map(np.concatenate, zip(*parts, strict=True)))
    return cells.only(np.lexsort((cells.low, cells.line)))


def first_cells(grids: list[Floats], fineness: float) -> Cells:
    """From a grid for each line. An edge will be found to `fineness` of its cell."""
    line = np.repeat(np.arange(len(grids)), [len(grid) - 1 for grid in grids])
    low, high = (np.hstack([[], *(grid[part] for grid in grids)]) for part in np.s_[:-1, 1:])
    return Cells(line, low, high, fineness * (high - low))


class Survey(NamedTuple):
    cells: list[Cells]  # whose ends are the samples
    edges: Cells  # as narrow as can be, in order
    crossed: frozenset[int]  # the nodes that have those edges
    is_crowded: bool = False  # were there too many edges to follow?
    is_hurried: bool = False  # or did something move too fast?


def poles(program: Program) -> dict[int, tuple[int, list[float]]]:
    """For each node with a root or a pole: the operand, and its values there."""
    found = {}
    for index, flaw in edges(program).items():
        operation, operands, _ = program.nodes[index]
        if flaw in (Flaw.ROOT, Flaw.POLE) and OPERATIONS[operation].phase is None:
            ends = [end for end in OPERATIONS[operation].domain if np.isfinite(end)]
            found[index] = operands[-1 if operation == "divide" else 0], ends or [0.0]
    return found


def phases(program: Program) -> dict[int, Any]:
    """For each node that has one, its `Operation.phase`."""
    entries = (OPERATIONS.get(node.operation) for node in program.nodes)
    return {index: entry.phase for index, entry in enumerate(entries) if entry and entry.phase}


class _Examiner:
    def __init__(self, program: Program, lines: Lines) -> None:
        self.program, self.lines = program, lines
        # Bounds say nothing of what follows from a call, however narrow the cell.
        hidden: set[int] = set()
        for index, node in enumerate(program.nodes):
            if node.operation == "call" or not hidden.isdisjoint(node.operands):
                hidden.add(index)
        seen = {k for k, node in enumerate(program.nodes) if hidden.isdisjoint(node.deciding)}
        self.edges = {k: flaw for k, flaw in edges(program).items() if k in seen}
        self.poles = {k: pole for k, pole in poles(program).items() if k in seen}
        self.phases = {k: phase for k, phase in phases(program).items() if k in seen}
        self.crossed: set[int] = set()

    def _block(self, cells: Cells, surely: bool) -> tuple[Ints, Any]:
        program, is_finest = self.program, cells.are_finest()
        found = bounds(program, self.lines.box(*cells[:3]))
        live, flaws = liveness(program, found), np.full(len(cells.low), _NO_EDGE)
        ends = [bounds(program, self.lines.box(cells.line, s, s)) for s in cells[1:3] if surely]
        for index, flaw in self.edges.items():
            sides = [piece(program, index, end).low for end in ends] or piece(program, index, found)
            holds = np.abs(sides[1] - sides[0]) > 0
            if live[index] is not np.True_:
                holds = holds & live[index]
            if holds.any():
                flaws = np.where(holds, np.maximum(flaws, flaw), flaws)
                if (holds & is_finest).any():
                    self.crossed.add(index)
        is_fast = np.zeros(len(flaws), dtype=bool)
        for index, phase in self.phases.items():
            low, high = found[program.nodes[index].operands[0]]
            is_fast |= live[index] & (phase(high) - phase(low) > 1)
        for index, (operand, places) in self.poles.items():
            for place in places:
                one, other = (
                    np.abs(end - place).clip(1 / _FARTHEST, _FARTHEST) for end in found[operand]
                )
                is_fast |= live[index] & (np.abs(np.log(one / other)) > 1)
        return flaws, is_fast

    def __call__(self, cells: Cells, surely: bool = False) -> tuple[Ints, Any]:
        """The worst edge that each cell may hold, and whether some node may move fast in it.

        If `surely`, an edge counts only if the cell's ends lie on different sides of it.
        """
        size = max(_NUMBERS // len(self.program.nodes), 256)
        with np.errstate(all="ignore"):
            blocks = (cells.only(slice(k, k + size)) for k in range(0, len(cells.low), size))
            flaws, is_fast = zip(*(self._block(block, surely) for block in blocks), strict=True)
        return np.concatenate(flaws), np.concatenate(is_fast)


def parts_for(cells: int, least: int = 2) -> int:
    return 1 << min(max(_CELLS_IN_A_PASS // max(cells, 1), least), 64).bit_length() - 1


def survey(program: Program, lines: Lines, cells: Cells, most: int) -> Survey:
    """From the `first_cells`. It follows at most `most` edges, and as many fast cells."""
    examine, kept, finest = _Examiner(program, lines), [cells], []
    is_crowded = is_hurried = surely = False
    while len(cells.low):
        flaws, is_fast = examine(cells, surely)
        if (flaws != _NO_EDGE).sum() > most and not surely:
            surely = True  # bounds raise false alarms where two operands are alike
            flaws, is_fast = examine(cells, surely)
        is_crowded |= bool((flaws != _NO_EDGE).sum() > most)
        is_hurried |= bool(is_fast.sum() > most)
        has_edge, is_fast = (flaws != _NO_EDGE) & (not is_crowded), is_fast & (not is_hurried)
        is_finest = cells.are_finest()
        # What still moves fast in the finest cell is a jump, for all that anyone can tell.
        flaws = np.where(is_fast, np.maximum(flaws, Flaw.JUMP), flaws)
        finest.append(cells._replace(tag=flaws).only(is_finest & (has_edge | is_fast)))
        is_open = ~is_finest & (has_edge | is_fast)
        parts = parts_for(int(is_open.sum()))
        cells = cells.only(is_open).split(parts)
        kept.append(cells.only(is_fast[is_open].repeat(parts)))
        cells = cells.only(cells.low < cells.high)
    return Survey(kept, joined(finest), frozenset(examine.crossed), is_crowded, is_hurried)
