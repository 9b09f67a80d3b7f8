"""Solve one SDE at several levels with the same Brownian motion, a tile of paths at a time."""

from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats, Ints, inner, kernel
from umlmc.numerics.lanes import aligned
from umlmc.numerics.pointers import call_directly
from umlmc.sde.mesh import Mesh
from umlmc.sde.noise import (
    Noise,
    bridge,
    draw_normals,
    fill_piece,
    halve,
    piece_room,
    piece_steps,
    tile_paths,
)
from umlmc.sde.stages import (
    PayoffKernels,
    Span,
    StepKernels,
    call_advance,
    call_evaluate,
    call_finish,
    call_follow,
    call_record,
)

_MOST_STATE = 2**19  # numbers in a tile's state, unless that leaves too few paths for a vector


class Legs(NamedTuple):
    """The paths of one draw, coarsest first, and how their payoffs make its terms."""

    levels: Ints  # of the increments that each reads
    readings: Ints  # PLAIN, TWIN or PAIRED
    mix: Floats  # (terms, legs). Every term uses some leg


class Stages(NamedTuple):
    mesh: Mesh
    noise: Noise
    step: StepKernels
    payoff: PayoffKernels


class _Space(NamedTuple):
    """Memory for the widest tile."""

    numbers: Floats  # the state, and then the payoffs, the totals and the buffers
    parts: tuple[int, int, int]  # where those three start
    counters: Ints
    rows: int
    widest: int
    room: int  # of one buffer


class _Tile(NamedTuple):
    x: Floats  # (legs, rows, paths)
    totals: Floats  # (cells, factors, paths)
    buffers: Floats  # a piece of increments for each level, finest first, and one to spare
    held: Ints  # by level, the steps waiting in its buffer
    done: Ints  # and those taken in this stretch


@inner
def _fill(target: Floats, value: float) -> None:
    for i in range(len(target)):  # Numba's own slice assignment does not vectorise
        target[i] = value


@inner
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inner
def _begin(stages: Stages, tile: _Tile, first: int) -> None:
    """Start the paths from `first` on. All legs share the step's extra normals."""
    step, x, normals = stages.step, tile.x, tile.buffers[0]
    fixed, kept = len(step.start) - step.extra, len(stages.payoff.start)
    for leg in range(len(x)):
        for row in range(fixed):
            _fill(x[leg, row], step.start[row])
        for row in range(-kept, 0):
            _fill(x[leg, row], stages.payoff.start[row])
    for coordinate in range(step.extra):
        draw_normals(stages.noise, coordinate, first, normals, x.shape[2])
        for leg in range(len(x)):
            _copy(normals, x[leg, fixed + coordinate])
    if len(tile.totals):
        bridge(stages.noise, step.extra, first, tile.totals)


@inner
def _cross(stages: Stages, legs: Legs, tile: _Tile, stretch: int, steps: int) -> None:
    """Take every leg across a stretch, in pieces of `steps` of the finest level."""
    mesh, noise, step, payoff = stages
    x, totals, buffers, held, done = tile
    finest, coarsest, paths = legs.levels[-1], legs.levels[0], x.shape[2]
    start, dated = mesh.knots[stretch], mesh.dates[stretch] >= 0
    fine = (mesh.knots[stretch + 1] - start) / (1 << finest)
    for level in range(len(done)):
        done[level] = 0
    for taken in range(0, 1 << finest, steps):
        position, h, leg = (stretch << finest) + taken, fine, len(x) - 1
        if len(totals) == len(mesh.dates) << finest:  # each cell is one step
            dw = totals[position : position + steps]
        else:
            dw = buffers[0, : steps * noise.factors * paths].reshape((steps, noise.factors, paths))
            fill_piece(noise, totals, position, Span(start + taken * h, h, 0, False), buffers, dw)
        for level in range(finest, coarsest - 1, -1):
            t = start + done[level] * h
            done[level] += len(dw)
            while leg >= 0 and legs.levels[leg] == level:
                if payoff.follow:
                    span = Span(t, h, legs.readings[leg], dated and done[level] == 1 << level)
                    call_follow(payoff.follow, (step, payoff, x[leg], dw, span))
                else:
                    arguments = (x[leg], dw, t, h, legs.readings[leg], step.parameters)
                    call_advance(step.advance, arguments)
                leg -= 1
            if level == coarsest:
                break
            # A coarser level waits until it holds a pair of steps, which it may have to swap.
            wanted = min(max(2, len(dw) // 2), 1 << (level - 1))
            flat = buffers[finest - level + 1, : wanted * noise.factors * paths]
            coarse = flat.reshape((wanted, noise.factors, paths))
            halve(dw, coarse, held[level - 1])
            held[level - 1] = (held[level - 1] + len(dw) // 2) % wanted
            if held[level - 1]:
                break
            dw, h = coarse, 2 * h


@inner
def _walk(stages: Stages, legs: Legs, tile: _Tile, steps: int) -> None:
    """Take every leg to the end of the mesh, and show it to the observer on each date."""
    mesh, _, step, payoff = stages
    before = mesh.knots[0]
    for stretch in range(len(mesh.dates)):
        _cross(stages, legs, tile, stretch, steps)
        date, now = mesh.dates[stretch], mesh.knots[stretch + 1]
        if date >= 0:
            for leg in range(len(tile.x)):
                if step.finish:
                    call_finish(step.finish, (tile.x[leg], now - before, step.parameters))
                if payoff.record:
                    call_record(payoff.record, (tile.x[leg], date, payoff.terms))
            before = now


@inner
def _mix_in(mix: Floats, leg: int, paid: Floats, out: Floats, first: int, add: bool) -> None:
    """Add one leg's payoffs to the terms that use them. Unless `add`, the first overwrites."""
    for term in range(len(mix)):
        weight, used = mix[term, leg], add
        for earlier in range(leg):
            used |= mix[term, earlier] != 0
        for output in range(len(paid) if weight else 0):
            target = out[term, output, first : first + paid.shape[1]]
            if used:
                for i in range(len(target)):
                    target[i] += weight * paid[output, i]
            else:
                for i in range(len(target)):
                    target[i] = weight * paid[output, i]


@inner
def _pay(
    stages: Stages, mix: Floats, x: Floats, space: Floats, out: Floats, first: int, add: bool
) -> None:
    """Put the terms of a finished tile in `out`, from column `first` on."""
    payoff, outputs, paths = stages.payoff, out.shape[1], x.shape[2]
    # One leg's payoff needs no mixing, and the first level is most of an estimator's work.
    direct = mix.size == outputs == 1 and mix[0, 0] == 1 and not add
    paid = (out[0, 0, first:] if direct else space)[: outputs * paths].reshape((outputs, paths))
    for leg in range(len(x)):
        call_evaluate(payoff.pay, (x[leg], stages.mesh.knots[-1], payoff.terms, paid))
        if not direct:
            _mix_in(mix, leg, paid, out, first, add)


@kernel
def _tiles(stages: Stages, legs: Legs, space: _Space, fold: int, out: Floats) -> None:
    size, finest, factors = out.shape[2], legs.levels[-1], stages.noise.factors
    count, cells, parts = len(legs.levels), len(stages.noise.cells.ends), space.parts
    buffers = space.numbers[parts[2] :].reshape((-1, space.room))
    for first in range(0, size, space.widest):
        paths = min(size - first, space.widest)
        x = space.numbers[: count * space.rows * paths].reshape((count, space.rows, paths))
        flat = space.numbers[parts[1] : parts[1] + cells * factors * paths]
        held, done = space.counters[0], space.counters[1]
        tile = _Tile(x, flat.reshape((cells, factors, paths)), buffers, held, done)
        for repeat in range(fold):
            _begin(stages, tile, first)
            _walk(stages, legs, tile, piece_steps(finest, factors, paths))
            _pay(stages, legs.mix, x, space.numbers[parts[0] :], out, first, repeat > 0)


def simulate(stages: Stages, legs: Legs, fold: int, out: Floats) -> None:
    """out[j] = Σₖ mix[j, k] · (the payoff of leg k). Each column is the sum of `fold` draws."""
    _, noise, step, payoff = stages
    levels, (_, outputs, size) = legs.levels.tolist(), out.shape
    rows, room = len(step.start) + payoff.scratch + len(payoff.start), piece_room(noise.factors)
    most = max(_MOST_STATE // (len(levels) * rows) // 16 * 16, 16)
    widest = min(tile_paths(levels[-1], noise.factors), size, most)
    stride = (widest + 7) // 8 * 8  # so that each part starts on a cache line
    paid = len(levels) * rows * stride
    totals = paid + outputs * stride
    buffers = totals + len(noise.cells.ends) * noise.factors * stride
    numbers = aligned(buffers + (levels[-1] - levels[0] + 2) * room)
    counters = np.zeros((2, levels[-1] + 1), dtype=np.int64)
    space = _Space(numbers, (paid, totals, buffers), counters, rows, max(widest, 1), room)
    call_directly(_tiles, stages, legs, space, fold, out)
