"""Solve one SDE at several levels with the same Brownian motion, a tile of paths at a time."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from umlmc.numerics.elementary import uniform
from umlmc.numerics.jit import Floats, Ints, inner, kernel
from umlmc.numerics.lanes import LANES, aligned, carve, next_bits
from umlmc.numerics.pointers import call_directly
from umlmc.sde.legs import Legs
from umlmc.sde.mesh import Mesh
from umlmc.sde.noise import (
    Noise,
    bridge,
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
from umlmc.sde.tilt import choose, push, weigh

_MOST_STATE = 2**19  # numbers in a tile's state, unless that leaves too few paths for a vector


class Stages(NamedTuple):
    mesh: Mesh
    noise: Noise
    step: StepKernels
    payoff: PayoffKernels


class _Space(NamedTuple):
    """Memory for the widest tile."""

    numbers: Floats  # the arrays of a `_Tile`, in order
    parts: tuple[int, ...]  # where each starts
    counters: Ints
    rows: int
    widest: int
    room: int  # of one buffer


class _Tile(NamedTuple):
    x: Floats  # (legs, rows, paths)
    memory: Floats  # of the tilt
    totals: Floats  # (cells, factors, paths)
    paid: Floats  # (outputs, paths)
    saved: Floats  # (forks, rows, paths): all that a branch starts from
    buffers: Floats  # a piece of increments for each level, finest first, and one to spare
    held: Ints  # by level, the steps waiting in its buffer
    done: Ints  # and those taken in this stretch


@kernel
def _fill(target: Floats, value: float) -> None:
    for i in range(len(target)):  # Numba's own slice assignment does not vectorise
        target[i] = value


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inner
def _begin(stages: Stages, tile: _Tile, first: int) -> None:
    """Start the paths from `first` on."""
    _, noise, step, payoff = stages
    for leg in range(len(tile.x)):
        for row in range(len(step.start)):
            _fill(tile.x[leg, row], step.start[row])
        for row in range(-len(payoff.start), 0):
            _fill(tile.x[leg, row], payoff.start[row])
    if len(tile.totals):
        bridge(noise, first, tile.totals)
    if len(tile.memory):
        if len(noise.points):
            _copy(noise.points[-1, first:], tile.memory[0])
        else:
            for i in range(tile.memory.shape[1]):
                tile.memory[0, i] = uniform(next_bits(noise.state, i % LANES))
        choose(noise.tilt, tile.memory)


@inner
def _cross(stages: Stages, legs: Legs, tile: _Tile, stretch: int) -> None:
    """Take every leg across a stretch, a piece at a time."""
    mesh, noise, step, payoff = stages
    x, totals, buffers, held, done = tile.x, tile.totals, tile.buffers, tile.held, tile.done
    shrink, paths = mesh.shrinks[stretch], x.shape[2]
    finest, coarsest = legs.levels[-1] - shrink, legs.levels[0] - shrink
    start, dated = mesh.knots[stretch], mesh.dates[stretch] >= 0
    fine = (mesh.knots[stretch + 1] - start) / (1 << finest)
    steps = piece_steps(finest, noise.factors, paths)
    for level in range(finest + 1):
        done[level] = 0
    # The stretch before a date at the start has no length, and no step should divide by it.
    for taken in range(0, 1 << finest if fine > 0 else 0, steps):
        position, h, leg = (stretch << finest) + taken, fine, len(x) - 1
        span = Span(start + taken * h, h, 0, False)
        if len(totals) == len(mesh.dates) << finest:  # each cell is one step
            dw = totals[position : position + steps]
        else:
            dw = carve(buffers[0], 0, (steps, noise.factors, paths))
            fill_piece(noise, totals, position, span, buffers, dw)
        if len(tile.memory):
            push(noise.tilt, tile.memory, dw, span)
        if step.reshape:
            call_advance(step.reshape, (x[leg], dw, span.t, h, 0, step.parameters))
        for level in range(finest, coarsest - 1, -1):
            t = start + done[level] * h
            done[level] += len(dw)
            while leg >= 0 and legs.levels[leg] - shrink == level:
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
            coarse = carve(buffers[finest - level + 1], 0, (wanted, noise.factors, paths))
            halve(dw, coarse, held[level - 1], step.values)
            held[level - 1] = (held[level - 1] + len(dw) // 2) % wanted
            if held[level - 1]:
                break
            dw, h = coarse, 2 * h


@inner
def _exchange(stages: Stages, tile: _Tile, fork: int, restore: bool) -> None:
    """Save the state at a fork, or go back to it. The observer's scratch rows do not count."""
    own = len(stages.step.start)
    live, saved = own + len(stages.payoff.start), tile.saved[fork]
    for index in range(len(saved)):
        leg, row = divmod(index, live)
        if leg < len(tile.x):
            current = tile.x[leg, row if row < own else row - live]
        else:
            current = tile.memory[index - live * len(tile.x)]
        _copy(saved[index] if restore else current, current if restore else saved[index])


@inner
def _walk(stages: Stages, legs: Legs, tile: _Tile, leaf: int, before: float) -> float:
    """Take every leg to the end of branch number `leaf`, and show it to the observer on each date.

    `before` is the latest date passed, which is returned. Only the first branch starts afresh.
    """
    mesh, _, step, payoff = stages
    stretches, first = len(mesh.dates), 0
    if leaf:
        first = stretches - 1
        while not leaf >> (stretches - 1 - first) & 1:
            first -= 1
    for stretch in range(first, stretches):
        if stretch >= stretches - mesh.forks:
            _exchange(stages, tile, stretches - 1 - stretch, leaf > 0 and stretch == first)
        _cross(stages, legs, tile, stretch)
        date, now = mesh.dates[stretch], mesh.knots[stretch + 1]
        if date >= 0:
            for leg in range(len(tile.x)):
                if step.finish:
                    call_finish(step.finish, (tile.x[leg], now - before, step.parameters))
                if payoff.record:
                    call_record(payoff.record, (tile.x[leg], date, payoff.terms))
            before = now if stretch < stretches - 1 else before
    return before


@inner
def _pay(stages: Stages, mix: Floats, tile: _Tile, out: Floats, first: int, add: bool) -> None:
    """Mix a finished tile's payoffs into `out`, from column `first`. Unless `add`, overwrite it."""
    mesh, noise, _, payoff = stages
    outputs, paths = tile.paid.shape
    # One leg's payoff needs no mixing, and the first level is most of an estimator's work.
    direct = mix.size == outputs == 1 and mix[0, 0] == 1 and not add
    paid = carve(out[0, 0], first, (1, paths)) if direct else tile.paid
    for leg in range(len(tile.x)):
        call_evaluate(payoff.pay, (tile.x[leg], mesh.knots[-1], payoff.terms, paid))
        if len(tile.memory):
            weigh(noise.tilt, tile.memory, paid, tile.buffers[-1])
        for term in range(0 if direct else len(mix)):
            weight, used = mix[term, leg] / (1 << mesh.forks), add
            for earlier in range(leg):
                used |= mix[term, earlier] != 0
            for output in range(outputs if weight else 0):
                source, target = paid[output], out[term, output, first : first + paths]
                if used:
                    for i in range(paths):
                        target[i] += weight * source[i]
                else:
                    for i in range(paths):
                        target[i] = weight * source[i]


@kernel
def _tiles(stages: Stages, legs: Legs, space: _Space, fold: int, out: Floats) -> None:
    mesh, noise, step, payoff = stages
    numbers, parts, count, size = space.numbers, space.parts, len(legs.levels), out.shape[2]
    drifts, cells, outputs = len(noise.tilt.shares), len(noise.cells.ends), out.shape[1]
    remembered = drifts + (drifts > 0)
    live = count * (len(step.start) + len(payoff.start)) + remembered
    for first in range(0, size, space.widest):
        paths = min(size - first, space.widest)
        tile = _Tile(
            carve(numbers, parts[0], (count, space.rows, paths)),
            carve(numbers, parts[1], (remembered, paths)),
            carve(numbers, parts[2], (cells, noise.factors, paths)),
            carve(numbers, parts[3], (outputs, paths)),
            carve(numbers, parts[4], (mesh.forks, live, paths)),
            carve(numbers, parts[5], ((parts[6] - parts[5]) // space.room, space.room)),
            space.counters[0],
            space.counters[1],
        )
        for repeat in range(fold):
            _begin(stages, tile, first)
            before = mesh.knots[0]
            for leaf in range(1 << mesh.forks):
                before = _walk(stages, legs, tile, leaf, before)
                _pay(stages, legs.mix, tile, out, first, repeat + leaf > 0)


def simulate(stages: Stages, legs: Legs, fold: int, out: Floats) -> None:
    """out[j] = Σₖ mix[j, k] · (the payoff of leg k). Each column is the sum of `fold` draws."""
    mesh, noise, step, payoff = stages
    levels, (_, outputs, size) = legs.levels.tolist(), out.shape
    count, live, remembered = (
        len(levels),
        len(step.start) + len(payoff.start),
        len(noise.tilt.shares) + 1,
    )
    rows, room = live + payoff.scratch, piece_room(noise.factors)
    most = max(_MOST_STATE // (count * rows) // 16 * 16, 16)
    widest = min(tile_paths(levels[-1], noise.factors), size, most) or 1
    stride = (widest + 7) // 8 * 8  # so that each part starts on a cache line
    parts = tuple(
        accumulate(
            (
                0,
                count * rows * stride,
                remembered * stride,
                len(noise.cells.ends) * noise.factors * stride,
                outputs * stride,
                mesh.forks * (count * live + remembered) * stride,
                (levels[-1] - levels[0] + 2) * room,
            )
        )
    )
    counters = np.zeros((2, levels[-1] + 1), dtype=np.int64)
    space = _Space(aligned(parts[-1]), parts, counters, rows, widest, room)
    call_directly(_tiles, stages, legs, space, fold, out)


def is_loaded() -> bool:
    """Whether this process has compiled the driver, or read it from the cache."""
    return hasattr(_tiles, "entry")
