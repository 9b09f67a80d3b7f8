"""Solve one SDE at several levels with the same Brownian motion, a tile of paths at a time."""

from functools import cache, lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numba import types

from umlmc.numerics.jit import Floats, Ints, inlined, inner, kernel
from umlmc.numerics.lanes import aligned, carve
from umlmc.numerics.normals import fill_normals
from umlmc.numerics.pointers import call_directly, caller, caller_of, lend
from umlmc.sde.kernels.binding import Kernels, advance, evaluate
from umlmc.sde.mesh import NO_DATE, Cells, Mesh, stretch_of
from umlmc.sde.programs import PAIRED
from umlmc.sde.runtime.coupled import CoupledPaths
from umlmc.sde.runtime.importance import NO_TILT, choose, push, weigh
from umlmc.sde.runtime.noise import (
    Noise,
    bridge,
    condition,
    halve,
    piece_room,
    piece_steps,
    tile_paths,
)

_MOST_STATE = 2**19  # numbers in a tile's state, unless that leaves too few paths for a vector
_NO_HOOKS = np.empty((0, 2), np.int64)
# When the driver calls a hook, and the index that it gives: the tile's first path, once its state
# has its start; the stretch, before it is crossed, just after, and once any date at its end has
# been seen to; and the coupled path, once it is paid.
BEGIN, ENTER, LEAVE, ARRIVED, PAID = range(5)
# The rows of the counters. By level: the steps waiting in its buffer, and those taken in this
# stretch. Then one number: the paths in the tile, which a hook may lower when they have ARRIVED.
_HELD, _DONE, PATHS = range(3)


class Extras(NamedTuple):
    """The addresses of what only some problems need, and so compile. Otherwise they are 0."""

    bridge: int
    condition: int
    choose: int
    push: int
    weigh: int
    exchange: int


class Stages(NamedTuple):
    mesh: Mesh
    noise: Noise
    kernels: Kernels
    extras: Extras
    hooks: Ints = _NO_HOOKS  # for each of the `Events`, where its kernel and its data are


class _Layout(NamedTuple):
    """Memory for the widest tile."""

    parts: tuple[int, ...]  # where each array of a `Tile` starts, and where the last ends
    rows: int
    widest: int
    room: int  # of one buffer


class Tile(NamedTuple):
    x: Floats  # (coupled paths, rows, paths): the variables, and then what dates have kept
    memory: Floats  # of the importance sampling
    totals: Floats  # (cells, factors, paths)
    buffers: Floats  # a piece of increments for each level, finest first, and one to spare


class Visit(NamedTuple):
    """What a hook may see and change. It is called as hook(&data, &visit, moment, index)."""

    stages: Stages
    coupled: CoupledPaths
    tile: Tile
    counters: Ints
    paid: Floats  # (outputs, paths), at the moment PAID


@inner
def _copy(source: Floats, target: Floats) -> None:
    """Numba's own slice assignment does not vectorise."""
    for i in range(len(target)):
        target[i] = source[i]


@inner
def _exchange(x: Floats, memory: Floats, saved: Floats, variables: int, restore: bool) -> None:
    """Save the state at a fork, or go back to it."""
    for index in range(len(saved)):
        which, row = divmod(index, variables)
        current = x[which, row] if which < len(x) else memory[index - variables * len(x)]
        if restore:
            _copy(saved[index], current)
        else:
            _copy(current, saved[index])


_WORDS, _INTS = np.empty(0, np.uint64), np.empty(0, np.int64)
_VECTOR, _MATRIX, _CUBE = np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0))
_CELLS = Cells(_VECTOR, _INTS)
_call_bridge = caller_of(bridge, Noise(_WORDS, _MATRIX, _CELLS, 0, NO_TILT), 0, _CUBE)
_call_condition = caller_of(condition, _CUBE, _CUBE, _CELLS, 0, 0.0, 0.0, _VECTOR)
_call_choose = caller_of(choose, NO_TILT, _MATRIX, _WORDS, _MATRIX, 0)
_call_push = caller_of(push, NO_TILT, _MATRIX, _CUBE, 0.0, 0.0)
_call_weigh = caller_of(weigh, NO_TILT, _MATRIX, _MATRIX, _VECTOR)
_call_exchange = caller_of(_exchange, _CUBE, _MATRIX, _MATRIX, 0, False)
_call_hook = caller(types.void(types.int64, types.int64, types.int64, types.int64))


@inlined
def _announce(hooks: Ints, visit: int, moment: int, index: int) -> None:
    """`visit` is an address. A copy for each call would take a second to compile."""
    for k in range(len(hooks)):
        _call_hook(hooks[k, 0], (hooks[k, 1], visit, moment, index))


@inner
def _begin(visit: Visit, first: int) -> None:
    """Give the variables their starts, for the paths from `first` on."""
    (x, memory, totals, _), (_, noise, kernels, extras, _) = visit.tile, visit.stages
    for which in range(len(x)):
        for row in range(len(kernels.start)):
            target, value = x[which, row], kernels.start[row]
            for i in range(len(target)):
                target[i] = value
    if extras.bridge:
        _call_bridge(extras.bridge, (noise, first, totals))
    if extras.choose:
        _call_choose(extras.choose, (noise.tilt, memory, noise.state, noise.points, first))


@inner
def _move(
    kernels: Kernels, x: Floats, dw: Floats, t: float, h: float, reading: int, closing: bool
) -> None:
    """Take one coupled path through some increments, which may be `closing` in on a date."""
    step, last_step, swap = kernels.step, kernels.last_step, reading
    if reading == PAIRED:
        step, last_step, swap, h = kernels.coarse_step, kernels.coarse_last_step, 0, 2 * h
        dw = carve(dw[0, 0], 0, (len(dw) >> 1, 2 * dw.shape[1], dw.shape[2]))
    usual = len(dw) - (closing and last_step.address != 0)
    advance(step, kernels.numbers, x, dw[:usual], t, h, swap)
    if usual < len(dw):
        advance(last_step, kernels.numbers, x, dw[usual:], t + usual * h, h, 0)


@inner
def cross(stages: Stages, coupled: CoupledPaths, tile: Tile, counters: Ints, stretch: int) -> None:
    """Take every coupled path across a stretch, a piece at a time."""
    mesh, noise, kernels, extras, _ = stages
    x, memory, totals, buffers = tile
    held, done, paths = counters[_HELD], counters[_DONE], x.shape[2]
    start, end, date, shrink = stretch_of(mesh, stretch)
    finest, coarsest = coupled.levels[-1] - shrink, coupled.levels[0] - shrink
    fine, steps = (end - start) / (1 << finest), piece_steps(finest, noise.factors, paths)
    covered = noise.cells.ends[-1] if len(totals) else 0  # steps, by quasi-random points
    for level in range(finest + 1):
        done[level] = 0
    # The stretch before a date at the start has no length, and no step should divide by it.
    for taken in range(0, 1 << finest if fine > 0 else 0, steps):
        position, h, which, now = (
            (stretch << finest) + taken,
            fine,
            len(x) - 1,
            start + taken * fine,
        )
        if position < covered == len(totals):  # each cell is one step
            dw = carve(totals[position, 0], 0, (steps, noise.factors, paths))
        else:
            dw = carve(buffers[0], 0, (steps, noise.factors, paths))
            fill_normals(noise.state, buffers[0], dw.size, h)
            if position < covered:
                arguments = (dw, totals, noise.cells, position, now, h, buffers[-1])
                _call_condition(extras.condition, arguments)
        if extras.push and now < noise.tilt.edges[-1]:
            _call_push(extras.push, (noise.tilt, memory, dw, now, h))
        if kernels.reshape.address:
            advance(kernels.reshape, kernels.numbers, x[which], dw, now, h, 0)
        for level in range(finest, coarsest - 1, -1):
            t = start + done[level] * h
            done[level] += len(dw)
            closing = date >= 0 and done[level] == 1 << level
            while which >= 0 and coupled.levels[which] - shrink == level:
                _move(kernels, x[which], dw, t, h, coupled.readings[which], closing)
                which -= 1
            if level == coarsest:
                break
            # A coarser level waits until it holds a pair of steps, which it may have to swap.
            wanted = len(dw) >> 1 if len(dw) > 2 else 2 if level > 1 else 1
            coarse = carve(buffers[finest - level + 1], 0, (wanted, noise.factors, paths))
            halve(dw, coarse, held[level - 1], kernels.values)
            held[level - 1] = (held[level - 1] + (len(dw) >> 1)) & (wanted - 1)
            if held[level - 1]:
                break
            dw, h = coarse, 2 * h


@inner
def see_to_date(kernels: Kernels, x: Floats, date: int, t: float, elapsed: float) -> None:
    """Bring every coupled path up to date; and unless it is only looked at, tell the payoff."""
    none, width = carve(x[0, 0], 0, (1, 0, x.shape[2])), len(kernels.kept)
    for which in range(len(x)):
        if kernels.settle.address:
            advance(kernels.settle, kernels.numbers, x[which], none, t, elapsed, 0)
        if kernels.at_date.address and date >= 0:
            advance(kernels.at_date, kernels.numbers, x[which], none, t, elapsed, 0)
        for k in range(width if date >= 0 else 0):
            _copy(x[which, kernels.kept[k]], x[which, len(kernels.start) + date * width + k])


@inner
def pay(visit: Visit, which: int, paid: Floats) -> None:
    (_, noise, kernels, extras, hooks), tile = visit.stages, visit.tile
    if kernels.pay.address:
        evaluate(kernels.pay, kernels.numbers, tile.x[which], paid)
    else:
        for output in range(len(paid)):
            _copy(tile.x[which, len(kernels.start) + output], paid[output])
    if len(hooks):
        _announce(hooks, lend(visit), PAID, which)
    if extras.weigh:
        _call_weigh(extras.weigh, (noise.tilt, tile.memory, paid, tile.buffers[-1]))


@inner
def mix(
    weights: Floats, share: int, which: int, paid: Floats, out: Floats, first: int, add: bool
) -> None:
    """Mix some payoffs into `out`, from column `first`. Unless `add`, overwrite what it held."""
    outputs, paths = paid.shape
    for term in range(len(weights)):
        weight, used = weights[term, which] / share, add
        for earlier in range(which):
            used |= weights[term, earlier] != 0
        for output in range(outputs if weight else 0):
            source, target = paid[output], carve(out[term, output], first, (paths,))
            if used:
                for i in range(paths):
                    target[i] += weight * source[i]
            else:
                for i in range(paths):
                    target[i] = weight * source[i]


@inner
def _visit(
    stages: Stages,
    coupled: CoupledPaths,
    layout: _Layout,
    numbers: Floats,
    counters: Ints,
    outputs: int,
) -> Visit:
    parts, noise, paths = layout.parts, stages.noise, counters[PATHS, 0]
    drifts = len(noise.tilt.shares)
    tile = Tile(
        carve(numbers, parts[0], (len(coupled.levels), layout.rows, paths)),
        carve(numbers, parts[1], (drifts + (drifts > 0), paths)),
        carve(numbers, parts[2], (len(noise.cells.ends), noise.factors, paths)),
        carve(numbers, parts[5], ((parts[6] - parts[5]) // layout.room, layout.room)),
    )
    return Visit(stages, coupled, tile, counters, carve(numbers, parts[3], (outputs, paths)))


@kernel
def _tiles(
    stages: Stages,
    coupled: CoupledPaths,
    layout: _Layout,
    numbers: Floats,
    counters: Ints,
    fold: int,
    out: Floats,
) -> None:
    mesh, _, kernels, extras, hooks = stages
    (_, outputs, size), count = out.shape, len(coupled.levels)
    stretches, variables = len(mesh.dates) + mesh.repeats, len(kernels.start)
    for first in range(0, size, layout.widest):
        before = mesh.knots[0]  # the latest date passed
        for turn in range(fold << mesh.forks):
            paths = counters[PATHS, 0] = min(layout.widest, size - first)
            visit = _visit(stages, coupled, layout, numbers, counters, outputs)
            (x, memory, _, _), lent = visit.tile, lend(visit)
            # All that a branch starts from.
            shape = (mesh.forks, count * variables + len(memory), paths)
            saved = carve(numbers, layout.parts[4], shape)
            # Only the first branch starts afresh. Another goes back to where it forks.
            leaf, resumed = turn & ((1 << mesh.forks) - 1), 0
            if leaf:
                resumed = stretches - 1
                while not leaf >> (stretches - 1 - resumed) & 1:
                    resumed -= 1
            else:
                before = mesh.knots[0]
                _begin(visit, first)
                _announce(hooks, lent, BEGIN, first)
            for stretch in range(resumed, stretches):
                fork = stretches - 1 - stretch
                if fork < mesh.forks:
                    restore = leaf > 0 and stretch == resumed
                    _call_exchange(extras.exchange, (x, memory, saved[fork], variables, restore))
                _announce(hooks, lent, ENTER, stretch)
                cross(stages, coupled, visit.tile, counters, stretch)
                _announce(hooks, lent, LEAVE, stretch)
                _, now, date, _ = stretch_of(mesh, stretch)
                if date != NO_DATE:
                    see_to_date(kernels, visit.tile.x, date, now, now - before)
                    before = now if fork else before
                _announce(hooks, lent, ARRIVED, stretch)
                if counters[PATHS, 0] < paths:
                    paths = counters[PATHS, 0]
                    if not paths:
                        break
                    visit = _visit(stages, coupled, layout, numbers, counters, outputs)
                    lent = lend(visit)
            # One coupled path's payoff needs no mixing, and the first level is most of an
            # estimator's work.
            direct = coupled.mix.size == outputs == 1 and coupled.mix[0, 0] == 1 and not turn
            direct &= len(hooks) == 0
            paid = carve(out[0, 0], first, (1, paths)) if direct else visit.paid
            for which in range(count if paths else 0):
                pay(visit, which, paid)
                if not direct:
                    mix(coupled.mix, 1 << mesh.forks, which, paid, out, first, turn > 0)


@cache
def extras_for(bridged: bool, tilted: bool, forked: bool) -> Extras:
    calls = (_call_bridge, _call_condition, _call_choose, _call_push, _call_weigh, _call_exchange)
    needed = (bridged, bridged, tilted, tilted, tilted, forked)
    return Extras(*(call.find() if it else 0 for call, it in zip(calls, needed, strict=True)))


def rows_of(kernels: Kernels) -> int:
    return len(kernels.start) + kernels.dates * len(kernels.kept)


def widest_tile(stages: Stages, coupled: CoupledPaths, size: int, has_events: bool) -> int:
    most = max(_MOST_STATE // (len(coupled.levels) * rows_of(stages.kernels)) // 16 * 16, 16)
    return (
        min(tile_paths(int(coupled.levels[-1]), stages.noise.factors, has_events), size, most) or 1
    )


@lru_cache(maxsize=1024)
def _layout(heights: tuple[int, ...], rows: int, widest: int, factors: int, depth: int) -> _Layout:
    stride, room = (widest + 7) // 8 * 8, piece_room(factors)  # each part starts on a cache line
    sizes = (*(height * stride for height in heights), (depth + 2) * room)
    return _Layout(tuple(accumulate(sizes, initial=0)), rows, widest, room)


def simulate(stages: Stages, coupled: CoupledPaths, fold: int, out: Floats) -> None:
    """out[j] = Σₖ mix[j, k] · (the payoff of coupled path k). A column sums `fold` draws."""
    mesh, noise, kernels, _, hooks = stages
    levels, (_, outputs, size) = coupled.levels.tolist(), out.shape
    count, rows, remembered = len(levels), rows_of(kernels), len(noise.tilt.shares) + 1
    forked = mesh.forks * (count * len(kernels.start) + remembered)
    heights = (count * rows, remembered, len(noise.cells.ends) * noise.factors, outputs, forked)
    widest = widest_tile(stages, coupled, size, len(hooks) > 0)
    layout = _layout(heights, rows, widest, noise.factors, levels[-1] - levels[0])
    numbers, counters = aligned(layout.parts[-1]), np.zeros((3, levels[-1] + 1), np.int64)
    call_directly(_tiles, stages, coupled, layout, numbers, counters, fold, out)


def is_loaded() -> bool:
    """Whether this process has compiled the driver, or read it from the cache."""
    return hasattr(_tiles, "entry")
