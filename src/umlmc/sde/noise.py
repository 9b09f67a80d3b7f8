"""Brownian increments for a tile of paths, shaped (steps, factors, paths).

A path is made a piece at a time, so memory does not grow with its depth. With quasi-random points,
a Brownian bridge first fixes the `totals` over a few long cells, and the pseudo-random
increments inside each cell are conditioned on its total.
"""

import math
from typing import NamedTuple

from umlmc.numerics.jit import Floats, Words, inner, kernel
from umlmc.numerics.lanes import LANES
from umlmc.numerics.normals import fill_normals
from umlmc.sde.mesh import Cells
from umlmc.sde.stages import Span
from umlmc.sde.tilt import Tilt

TILE = 2048  # numbers in a piece: with its coarser copies, it stays in the L1 cache
MIN_PATHS = 128


class Noise(NamedTuple):
    state: Words  # of the pseudo-random generators
    points: Floats  # quasi-random normals, as (coordinates, paths); and then a tilt's uniform
    cells: Cells  # that those coordinates fix
    factors: int
    tilt: Tilt


def tile_paths(level: int, factors: int) -> int:
    return max(MIN_PATHS, (TILE >> level) // factors // 64 * 64)


@kernel
def piece_steps(level: int, factors: int, paths: int) -> int:
    """A power of two."""
    steps = min(2, 1 << level)
    while steps < 1 << level and 2 * steps * factors * paths <= TILE:
        steps *= 2
    return steps


def piece_room(factors: int) -> int:
    """How many numbers a buffer needs to hold any piece."""
    return max(2 * TILE, 2 * factors * MIN_PATHS) + LANES


@kernel
def bridge(noise: Noise, first: int, totals: Floats) -> None:
    """Fill `totals` for the paths from `first` on, longest scales first."""
    cells, factors, paths = totals.shape
    normals, edges = noise.points, noise.cells.edges
    for factor in range(factors):
        whole, spread = totals[0, factor], math.sqrt(edges[-1] - edges[0])
        z = normals[factor, first:]
        for i in range(paths):
            whole[i] = spread * z[i]
    coordinate, parts = factors, 1
    while parts < cells:
        for part in range(parts):
            start, stop = part * cells // parts, (part + 1) * cells // parts
            middle = (2 * part + 1) * cells // (2 * parts)
            if not start < middle < stop:
                continue
            share = (edges[middle] - edges[start]) / (edges[stop] - edges[start] + 1e-300)
            spread = math.sqrt(share * (edges[stop] - edges[middle]))
            for factor in range(factors):
                left, right = totals[start, factor], totals[middle, factor]
                z = normals[coordinate, first:]
                for i in range(paths):
                    total, offset = left[i], spread * z[i]
                    left[i], right[i] = share * total + offset, (1 - share) * total - offset
                coordinate += 1
        parts *= 2


@inner
def _condition(
    dw: Floats, totals: Floats, cells: Cells, step: int, span: Span, shift: Floats
) -> None:
    """Shift free increments so that they have their law given `totals`, and use those up."""
    steps, factors, paths = dw.shape
    cell = 0
    while cells.ends[cell] <= step:
        cell += 1
    group = min(steps, cells.ends[cell] - step)
    last = step + group == cells.ends[cell]
    share = 1.0 if last else min(group * span.h / (cells.edges[cell + 1] - span.t + 1e-300), 1.0)
    freedom = math.sqrt(1 - share)
    for start in range(0, steps, group):
        for factor in range(factors):
            total = totals[cell + start // group, factor]
            for i in range(paths):
                shift[i] = 0
            for k in range(start, start + group):
                for i in range(paths):
                    shift[i] += dw[k, factor, i]
            for i in range(paths):
                wanted = share * total[i] + freedom * shift[i]
                total[i] -= wanted
                shift[i] = (wanted - shift[i]) * (1 / group)
            for k in range(start, start + group):
                for i in range(paths):
                    dw[k, factor, i] += shift[i]


@kernel
def fill_piece(
    noise: Noise, totals: Floats, step: int, span: Span, buffers: Floats, dw: Floats
) -> None:
    """Make the increments from number `step` on. `dw` lies at the start of buffers[0]."""
    fill_normals(noise.state, buffers[0], dw.size, span.h)
    if len(totals):
        _condition(dw, totals, noise.cells, step, span, buffers[-1])


@inner
def halve(fine: Floats, coarse: Floats, offset: int, values: int) -> None:
    """Add pairs of steps into coarse[offset:]. Of the first `values` factors, keep the later."""
    for k in range(fine.shape[0] // 2):
        for factor in range(fine.shape[1]):
            early, late, target = (
                fine[2 * k, factor],
                fine[2 * k + 1, factor],
                coarse[offset + k, factor],
            )
            weight = 0.0 if factor < values else 1.0
            for i in range(len(target)):
                target[i] = weight * early[i] + late[i]
