"""Where a function of the state is not smooth, or is too narrow for coarse steps to follow.

Bounds over the whole reach say which edges paths can meet at all. Lines through it then say what
the function does at each, and how narrow its features are. An edge that no line crosses is
taken at its worst.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from umlmc.compiler.facts import lines as straight
from umlmc.compiler.facts.bounds import deciding, edges, open_edges
from umlmc.compiler.facts.lines import Cells, Lines
from umlmc.compiler.facts.profiles import Profile, profile
from umlmc.compiler.intervals import Interval
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Program
from umlmc.numerics.jit import Floats, Ints
from umlmc.sde.analysis.state.reach import FARTHEST, Extent

_FINENESS = 2.0**-30  # of a cell of the reach. A narrower ramp is discontinuous to any mesh
_MOST_EDGES = 2**14
_MOST_AXES = 16  # inputs that each get a line of their own
_RADII = np.repeat([1.0, 2.0, 4.0, 8.0], 4)  # in deviations, of the ends of the oblique lines
_EDGES_FOR_ALL_LINES = 200  # with more, there are fewer oblique lines
_OUTPUTS_IN_A_PART = 128
_STEEP = 4  # times the slope of the chords that a step would see
_LEVELS = np.arange(0, 41.0, 1.0)[:, None]
_MOST_OF_A_KIND = 64  # of each kind, the likeliest first

Flags = NDArray[np.bool_]


class Singularity(NamedTuple):
    kind: Flaw  # if it is narrow, what a step sees until it is resolved: a JUMP, or a spike's POLE
    chance: float  # that a path gets there. NaN if no line has found where it is
    inputs: Floats  # just before it, with the time first
    across: Floats  # from those to just beyond it
    depth: int = 0  # halvings of the horizon, after which steps resolve it; 0 if it has no width
    size: float = 0.0  # of a discontinuity, as a share of the function
    is_quiet: bool = False  # does the drift alone carry paths through it?


class Findings(NamedTuple):
    singularities: list[Singularity]
    is_complete: bool = True  # or may the function do things that no bound has ruled out?


class _Bundle(NamedTuple):
    lines: Lines
    cells: Cells
    components: list[int | None]  # that each line runs along, unless it is oblique
    deciding: list[int]  # the components on which the place of some feature depends


def has_features(program: Program) -> bool:
    """A polynomial has none."""
    return bool(edges(program) or straight.phases(program)) or not program.is_transparent


def _bundle(program: Program, extents: list[Extent], times: Floats, dates: int) -> _Bundle:
    reads, rng = program.node_reads(), np.random.default_rng(0)
    calls = [k for k, node in enumerate(program.nodes) if node.operation == "call"]
    nodes = [program.nodes[k] for k in (*edges(program), *straight.phases(program), *calls)]
    axes = sorted(frozenset().union(*(reads[k] for node in nodes for k in deciding(node))) - {0})
    times = times if any(0 in read for read in reads) else times[:1]

    def points(z: Floats) -> Floats:
        return np.array([each.at(own) for each, own in zip(extents, z, strict=True)])

    # Off the start, where a product of components may vanish.
    near = points(rng.uniform(0.2, 0.4, (len(extents), 1)))[:, 0]
    origins, directions, grids, components = [], [], [], list[int | None]()
    for axis in axes if len(axes) <= _MOST_AXES else ():
        for time in times:
            along = np.eye(1, len(extents) + 1, axis)[0]
            origins.append(np.append(time, near) * (1 - along))
            directions.append(along)
            grids.append(extents[axis - 1].places)
            components.append(axis - 1)
    if len(axes) > 1:
        # Each line may cross every edge, and each crossing costs a run of the whole program.
        radii = _RADII[:: min(1 + len(nodes) // _EDGES_FOR_ALL_LINES, 4)]
        z = rng.standard_normal((2, dates, len(extents) // dates, len(radii))).cumsum(axis=1)
        z = z.reshape(2, len(extents), -1) * radii / dates**0.5
        z[:, :, -1] = [[-FARTHEST], [FARTHEST]]  # every component rises together
        for k, (one, other) in enumerate(zip(points(z[0]).T, points(z[1]).T, strict=True)):
            origins.append(np.append(times[k % len(times)], one))
            directions.append(np.append(0.0, other - one))
            grids.append(np.linspace(0, 1, 33))
            components.append(None)
    lines = Lines(*(np.reshape(v, (-1, len(extents) + 1)).T for v in (origins, directions)))
    return _Bundle(lines, straight.first_cells(grids, _FINENESS), components, [k - 1 for k in axes])


def _chances(extents: list[Extent], inputs: Floats) -> Floats:
    each = (np.interp(x, e.places, e.deviations) for e, x in zip(extents, inputs[1:], strict=True))
    return np.array([math.erfc(z / math.sqrt(2)) for z in np.abs([*each]).max(axis=0)])


def _strides(bundle: _Bundle, extents: list[Extent], line: int, places: Floats) -> Floats:
    """How far along the line a step goes, as (levels, places); and last, by its noise alone."""
    if (component := bundle.components[line]) is None:
        # Components have units of their own, so each is measured in its deviation.
        read = [extents[k] for k in bundle.deciding]
        units = np.array([each.at(1.0) - each.at(-1.0) or math.inf for each in read])
        length = np.linalg.norm(bundle.lines.directions[1:, line][bundle.deciding] / units)
        usual = np.array([[np.interp(0, e.deviations, v) for v in e[2:4]] for e in read]).T
        paces = np.linalg.norm(usual / units, axis=1) / (length or math.inf)
        noise, speed = np.full((len(places), 2), paces).T
    else:
        noise, speed = (
            np.interp(places, extents[component].places, v) for v in extents[component][2:4]
        )
    return np.vstack([noise * 2.0 ** (-_LEVELS / 2) + speed * 2.0**-_LEVELS, noise])


def _judged(places: Floats, strides: Floats, kinds: Floats) -> tuple[Ints, Ints]:
    """The levels and the smooth cells at which a step is longer than the cell.

    Cells next to a square root or a pole are skipped: their steep slope is counted with it.
    """
    middles = 0.5 * (places[1:] + places[:-1])
    roots = middles[(kinds == Flaw.ROOT) | (kinds == Flaw.POLE)][:_MOST_OF_A_KIND]
    to_a_root = np.abs(middles - roots[:, None]).min(axis=0, initial=math.inf)
    levels, cells = np.nonzero((kinds < 0) & (np.diff(places) < strides) & (strides < to_a_root))
    return levels, cells


def _steep(places: Floats, values: Floats, strides: Floats, kinds: Floats) -> tuple[Ints, Flags]:
    """For each cell, the level from which steps follow its slope; and whether it is in a spike.

    A step sees only the chord from where it starts. A cell is too steep for it if the cell's own
    slope is several times that of the chords on both sides. In a spike, those slope opposite ways.
    """
    depths, is_spike = np.zeros(len(kinds), dtype=np.int64), np.zeros(len(kinds), dtype=bool)
    changes = np.abs(np.diff(values))
    is_sloped = (kinds < 0) & (changes > 1e-9 * np.abs(values[:, 1:]))
    levels, cells = _judged(places, strides, kinds)
    middles, steps = 0.5 * (places[1:] + places[:-1])[cells], strides[levels, cells]
    spans = np.minimum(steps, np.maximum(middles - places[0], places[-1] - middles))
    for output in np.flatnonzero(is_sloped.any(axis=1)):
        own = values[output]
        here = 0.5 * (own[1:] + own[:-1])[cells]
        back, ahead = (np.interp(middles + side * steps, places, own) for side in (-1, 1))
        rises = (changes[output] / np.diff(places))[cells] * spans
        chords = np.fmax(np.abs(ahead - here), np.abs(back - here))
        is_steep = is_sloped[output, cells] & (rises > _STEEP * chords)
        np.maximum.at(depths, cells[is_steep], levels[is_steep] + 1)
        is_peak = np.abs(2 * here - back - ahead) > 3 * np.abs(ahead - back)
        is_spike[cells[is_steep & is_peak]] = True
    return depths, is_spike


def _windows(places: Floats, strides: Floats, kinds: Floats) -> tuple[Ints, Ints]:
    """The cells with a discontinuity that follows another, and the level that parts the two."""
    cells = np.flatnonzero(kinds == Flaw.JUMP)
    gaps = np.diff(0.5 * (places[cells] + places[cells + 1]))
    return cells[1:], (strides[:, cells[1:]] > _STEEP * gaps).sum(axis=0)


def _along(found: Profile, bundle: _Bundle, extents: list[Extent], line: int) -> list[Singularity]:
    first, last = np.searchsorted(found.line, [line, line + 1])
    if last - first < 2:
        return []
    places, values = found.place[first:last], found.values[:, first:last]
    kinds, own = np.full(len(places) - 1, -1), (first <= found.breaks) & (found.breaks < last - 1)
    kinds[found.breaks[own] - first] = found.flaws[own]
    strides = _strides(bundle, extents, line, 0.5 * (places[1:] + places[:-1]))
    depths, is_spike = _steep(places, values, strides[:-1], kinds)
    closing, depths_of_windows = _windows(places, strides[:-1], kinds)
    depths[closing], is_spike[closing] = depths_of_windows, True
    cells = np.flatnonzero((kinds > Flaw.NONE) | (depths > 0))
    before, after = (bundle.lines.at(np.full(len(cells), line), places[cells + k]) for k in (0, 1))
    chances = _chances(extents, before)
    ends = np.abs([values[:, cells], values[:, cells + 1]]).max(axis=0)
    sizes = np.nan_to_num(np.abs(np.diff(values)[:, cells]) / ends).max(axis=0)

    located = []
    seen = np.where(is_spike, Flaw.POLE, Flaw.JUMP)[cells]
    for sorts, widths in (
        (kinds[cells], 0 * cells),
        (np.where(depths[cells], seen, -1), depths[cells]),
    ):
        for kind, depth in set(zip(sorts.tolist(), widths.tolist(), strict=True)):
            alike = np.flatnonzero((sorts == kind) & (widths == depth) & (kind > Flaw.NONE))
            for k in alike[np.argsort(-chances[alike])[: 1 if depth else _MOST_OF_A_KIND]]:
                where = before[:, k], after[:, k] - before[:, k]
                is_quiet = bool(strides[-1, cells[k]] == 0)
                located.append(
                    Singularity(Flaw(kind), chances[k], *where, depth, sizes[k], is_quiet)
                )
    return located


def _is_ruled_out(program: Program, index: int, extents: list[Extent]) -> bool:
    """Whether narrower bounds clear a node of one component, as those over its reach did not."""
    read = program.node_reads()[index]
    if len(read) > 1:
        return False
    (axis,) = read
    along = np.eye(len(extents) + 1, 1, -axis)
    cells = straight.first_cells([extents[axis - 1].places], _FINENESS)
    alone = program._replace(outputs=(index,))  # so that no branch around it can hide it
    found = straight.survey(alone, Lines(0 * along, along), cells, _MOST_EDGES)
    return index not in found.crossed and not found.is_crowded


def _of_part(program: Program, extents: list[Extent], times: Floats, dates: int) -> Findings:
    ends = [(times[0], times[-1]), *((each.low, each.high) for each in extents)]
    box = [Interval(np.float64(low), np.float64(high)) for low, high in ends]
    reads = program.node_reads()
    met = open_edges(program, box, range(1, len(box)))
    bundle = _bundle(program, extents, times[1:-1], dates)
    if not len(bundle.cells.low):
        return Findings([], program.is_transparent)
    try:
        found = profile(program, bundle.lines, bundle.cells, _MOST_EDGES)
    except (IndexError, ArithmeticError, ValueError):  # unrecorded code may raise, so far out
        return Findings([], is_complete=False)
    with np.errstate(all="ignore"):
        located = [
            s
            for line in range(len(bundle.components))
            for s in _along(found, bundle, extents, line)
        ]
    for index in met.keys() - found.survey.crossed if found.is_certain else ():
        if _is_ruled_out(program, index, extents):
            continue
        moved = np.isin(np.arange(len(box)), list(reads[index])).astype(float)
        located.append(Singularity(met[index], math.nan, np.full(len(box), math.nan), moved))
    is_followed = not (found.survey.is_crowded or found.survey.is_hurried)
    return Findings([each for each in located if each.kind], found.is_certain and is_followed)


def _parts(program: Program, inputs: int) -> list[Program]:
    """Outputs that share little are searched apart. Or each edge would cost a run of them all."""
    if len(program.outputs) <= _OUTPUTS_IN_A_PART:
        return [program]
    graph = Graph()
    outputs = program.replay(graph.inputs("x", range(inputs)))
    starts = range(0, len(outputs), _OUTPUTS_IN_A_PART)
    parts = [graph.program(outputs[k : k + _OUTPUTS_IN_A_PART]) for k in starts]
    return parts if sum(len(each.nodes) for each in parts) < 2 * len(program.nodes) else [program]


def singularities(
    program: Program, extents: list[Extent], times: Floats, dates: int = 1
) -> Findings:
    """The program's inputs are the time, and then the components on each date.

    `times` are typical ones, between the first and the last of which every time lies.
    """
    found = [_of_part(each, extents, times, dates) for each in _parts(program, 1 + len(extents))]
    every = [one for each in found for one in each.singularities]
    return Findings(every, all(each.is_complete for each in found))
