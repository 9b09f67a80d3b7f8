"""Take paths from one jump to the next, each by its own clock, through the driver's own loop."""

import math

from umlmc.numerics.jit import Floats, Ints, inlined, inner, kernel
from umlmc.numerics.lanes import carve
from umlmc.sde.runtime.driver import Tile, Visit, cross
from umlmc.sde.runtime.jumps.arrivals import draw_normals, split
from umlmc.sde.runtime.jumps.records import (
    LEFT,
    NEXT,
    NOISE_SUM,
    ORIGIN,
    PACE,
    PIECE,
    ROOT_PACE,
    Party,
    Plan,
)
from umlmc.sde.runtime.noise import bridge

_SHORTEST = 2.0**-60  # of the span. A step may divide by its length


@kernel
def exchange(whole: Floats, packed: Floats, paths: Ints, rows: int, back: bool) -> None:
    """Copy the first so many `rows` of these paths out of the tile, or `back` in."""
    for which in range(len(whole)):
        for row in range(rows):
            there, here = whole[which, row], packed[which, row]
            if back:
                for j in range(len(paths)):
                    there[paths[j]] = here[j]
            else:
                for j in range(len(paths)):
                    here[j] = there[paths[j]]


@kernel
def set_clocks(
    x: Floats, clock: int, times: Floats, lengths: Floats, start: float, end: float
) -> None:
    """Make the driver's time from `start` to `end` stand for each path's own, from `times` on."""
    whole = end - start
    for which in range(len(x)):
        origin, pace, root = (
            x[which, clock + ORIGIN],
            x[which, clock + PACE],
            x[which, clock + ROOT_PACE],
        )
        for j in range(len(pace)):
            pace[j] = 1.0 if lengths[j] == whole else lengths[j] * (1 / whole)
        for j in range(len(pace)):
            origin[j], root[j] = times[j] - pace[j] * start, math.sqrt(pace[j])


@inlined
def length(plan: Plan, start: float, end: float) -> float:
    return max(end - start, _SHORTEST * plan.span)


@inner
def _fix_totals(plan: Plan, party: Party, times: Floats, lengths: Floats, totals: Floats) -> None:
    """From quasi-random points. One coordinate for each factor fixes its sum over all pieces."""
    (cells, factors, _), paths, noise = totals.shape, party.paths, plan.stages.noise
    for coordinate in range(cells * factors):
        places = plan.places[-1, coordinate]
        draw_normals(party, places, plan.shared[PIECE], noise.points[coordinate])
    for j in range(len(paths)):
        i, later = paths[j], -1.0
        for kind in range(len(plan.own)):
            later += plan.own[kind, LEFT, i] if plan.own[kind, NEXT, i] < math.inf else 0.0
        later = max(later, 0.0)
        rest = max(plan.span - times[j] - lengths[j], 0.0) * later / (later + 1)
        share = lengths[j] / (lengths[j] + rest)
        for factor in range(factors):
            total, fresh = plan.shared[NOISE_SUM + factor, i], noise.points[factor, j]
            noise.points[factor, j], plan.shared[NOISE_SUM + factor, i] = split(total, fresh, share)
    bridge(noise, 0, totals)


@kernel
def travel(
    plan: Plan, visit: Visit, party: Party, x: Floats, times: Floats, lengths: Floats
) -> None:
    """Move x, the party's state, on from `times` by `lengths`, in the steps of a whole stretch."""
    noise, paths = plan.stages.noise, party.paths
    totals = carve(plan.spare, 0, (len(noise.cells.ends), noise.factors, len(paths)))
    if len(totals):
        _fix_totals(plan, party, times, lengths, totals)
    set_clocks(x, plan.clock, times, lengths, 0.0, 1.0)
    tile = Tile(x, visit.tile.memory, totals, visit.tile.buffers)
    cross(plan.stages, visit.coupled, tile, visit.counters, 0)
