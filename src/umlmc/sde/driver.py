"""Solve one SDE at several levels with the same Brownian motion, a tile of paths at a time."""

from functools import cache, lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numba import types

from umlmc.numerics.jit import Floats, Ints, inner, kernel
from umlmc.numerics.lanes import aligned, carve
from umlmc.numerics.normals import fill_normals
from umlmc.numerics.pointers import call_directly, caller, caller_of, lend
from umlmc.sde.legs import Legs
from umlmc.sde.mesh import Cells, Mesh
from umlmc.sde.noise import Noise, bridge, condition, halve, piece_room, piece_steps, tile_paths
from umlmc.sde.stages import (
    PAIRED,
    PayoffKernels,
    Span,
    StepKernels,
    call_advance,
    call_evaluate,
    call_finish,
    call_follow,
    call_record,
)
from umlmc.sde.tilt import NO_TILT, choose, push, weigh

_MOST_STATE = 2**19  # numbers in a tile's state, unless that leaves too few paths for a vector
_NO_HOOKS = np.empty((0, 2), np.int64)
# When the driver calls a hook, and the index that it gives: the tile's first path, once its state
# has its start; the stretch, before and after it is crossed; and the leg, once it is paid.
BEGIN, ENTER, LEAVE, PAID = range(4)


class Stages(NamedTuple):
    mesh: Mesh
    noise: Noise
    step: StepKernels
    payoff: PayoffKernels
    hooks: Ints = _NO_HOOKS  # for each of the step's `Events`, where its kernel and data are


class _Layout(NamedTuple):
    """Memory for the widest tile."""

    parts: tuple[int, ...]  # where each array of a `Tile` starts, and where the last ends
    rows: int
    widest: int
    room: int  # of one buffer


class Extras(NamedTuple):
    """The addresses of what only some problems need, and so compile. Otherwise they are 0."""

    bridge: int
    condition: int
    choose: int
    push: int
    weigh: int
    exchange: int


class Tile(NamedTuple):
    x: Floats  # (legs, rows, paths)
    memory: Floats  # of the tilt
    totals: Floats  # (cells, factors, paths)
    buffers: Floats  # a piece of increments for each level, finest first, and one to spare


class Visit(NamedTuple):
    """What a hook may see and change. It is called as hook(&data, &visit, moment, index)."""

    stages: Stages
    legs: Legs
    tile: Tile
    counters: Ints
    paid: Floats  # (outputs, paths), at the moment PAID


@inner
def _exchange(x: Floats, memory: Floats, saved: Floats, own: int, live: int, restore: bool) -> None:
    """Save the state at a fork, or go back to it. The observer's scratch rows do not count."""
    for index in range(len(saved)):
        leg, row = divmod(index, live)
        if leg < len(x):
            current = x[leg, row if row < own else row - live]
        else:
            current = memory[index - live * len(x)]
        source, target = (saved[index], current) if restore else (current, saved[index])
        for i in range(len(target)):  # Numba's own slice assignment does not vectorise
            target[i] = source[i]


_WORDS, _INTS = np.empty(0, np.uint64), np.empty(0, np.int64)
_VECTOR, _MATRIX, _CUBE = np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0))
_CELLS, _SPAN = Cells(_VECTOR, _INTS), Span(0.0, 0.0, 0, False)
_call_bridge = caller_of(bridge, Noise(_WORDS, _MATRIX, _CELLS, 0, NO_TILT), 0, _CUBE)
_call_condition = caller_of(condition, _CUBE, _CUBE, _CELLS, 0, _SPAN, _VECTOR)
_call_choose = caller_of(choose, NO_TILT, _MATRIX, _WORDS, _MATRIX, 0)
_call_push = caller_of(push, NO_TILT, _MATRIX, _CUBE, _SPAN)
_call_weigh = caller_of(weigh, NO_TILT, _MATRIX, _MATRIX, _VECTOR)
_call_exchange = caller_of(_exchange, _CUBE, _MATRIX, _MATRIX, 0, 0, False)
_call_hook = caller(types.void(types.int64, types.int64, types.int64, types.int64))


@inner
def announce(visit: Visit, moment: int, index: int) -> None:
    hooks = visit.stages.hooks
    for k in range(len(hooks)):
        _call_hook(hooks[k, 0], (hooks[k, 1], lend(visit), moment, index))


@inner
def begin(visit: Visit, extras: Extras, first: int) -> None:
    """Give the step's rows and the observer's their starts, for the paths from `first` on."""
    (x, memory, totals, _), noise = visit.tile, visit.stages.noise
    own, observed = visit.stages.step.start, visit.stages.payoff.start
    for leg in range(len(x)):
        for row in range(-len(observed), len(own)):
            target, value = x[leg, row], observed[row] if row < 0 else own[row]
            for i in range(len(target)):
                target[i] = value
    if extras.bridge:
        _call_bridge(extras.bridge, (noise, first, totals))
    if extras.choose:
        _call_choose(extras.choose, (noise.tilt, memory, noise.state, noise.points, first))
    announce(visit, BEGIN, first)


@inner
def cross(
    stages: Stages, legs: Legs, extras: Extras, tile: Tile, counters: Ints, stretch: int
) -> None:
    """Take every leg across a stretch, a piece at a time."""
    mesh, noise, step, payoff, _ = stages
    x, memory, totals, buffers = tile
    # By level, the steps waiting in its buffer, and those taken in this stretch.
    held, done = counters[0], counters[1]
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
            dw = carve(totals[position, 0], 0, (steps, noise.factors, paths))
        else:
            dw = carve(buffers[0], 0, (steps, noise.factors, paths))
            fill_normals(noise.state, buffers[0], dw.size, h)
            if extras.condition:
                spare = buffers[-1]
                _call_condition(extras.condition, (dw, totals, noise.cells, position, span, spare))
        if extras.push:
            _call_push(extras.push, (noise.tilt, memory, dw, span))
        if step.reshape:
            call_advance(step.reshape, (x[leg], dw, span.t, h, 0, step.parameters))
        for level in range(finest, coarsest - 1, -1):
            t = start + done[level] * h
            done[level] += len(dw)
            while leg >= 0 and legs.levels[leg] - shrink == level:
                if payoff.follow:
                    span = Span(t, h, legs.readings[leg], dated and done[level] == 1 << level)
                    call_follow(payoff.follow, (step, payoff, x[leg], dw, span))
                elif legs.readings[leg] == PAIRED:
                    pairs = carve(dw[0, 0], 0, (len(dw) >> 1, 2 * noise.factors, paths))
                    call_advance(step.paired, (x[leg], pairs, t, 2 * h, 0, step.paired_parameters))
                else:
                    arguments = (x[leg], dw, t, h, legs.readings[leg], step.parameters)
                    call_advance(step.advance, arguments)
                leg -= 1
            if level == coarsest:
                break
            # A coarser level waits until it holds a pair of steps, which it may have to swap.
            wanted = len(dw) >> 1 if len(dw) > 2 else 2 if level > 1 else 1
            coarse = carve(buffers[finest - level + 1], 0, (wanted, noise.factors, paths))
            halve(dw, coarse, held[level - 1], step.values)
            held[level - 1] = (held[level - 1] + (len(dw) >> 1)) & (wanted - 1)
            if held[level - 1]:
                break
            dw, h = coarse, 2 * h


@inner
def pay(visit: Visit, extras: Extras, leg: int, paid: Floats) -> None:
    (mesh, noise, _, payoff, _), tile = visit.stages, visit.tile
    call_evaluate(payoff.pay, (tile.x[leg], mesh.knots[-1], payoff.terms, paid))
    if payoff.settle:
        call_evaluate(payoff.settle, (tile.x[leg], 0.0, payoff.settle_terms, paid))
    announce(visit, PAID, leg)
    if extras.weigh:
        _call_weigh(extras.weigh, (noise.tilt, tile.memory, paid, tile.buffers[-1]))


@inner
def mix(
    weights: Floats, share: int, leg: int, paid: Floats, out: Floats, first: int, add: bool
) -> None:
    """Mix a leg's payoffs into `out`, from column `first`. Unless `add`, overwrite what it held."""
    outputs, paths = paid.shape
    for term in range(len(weights)):
        weight, used = weights[term, leg] / share, add
        for earlier in range(leg):
            used |= weights[term, earlier] != 0
        for output in range(outputs if weight else 0):
            source, target = paid[output], carve(out[term, output], first, (paths,))
            if used:
                for i in range(paths):
                    target[i] += weight * source[i]
            else:
                for i in range(paths):
                    target[i] = weight * source[i]


@kernel
def _tiles(
    stages: Stages,
    legs: Legs,
    extras: Extras,
    layout: _Layout,
    numbers: Floats,
    counters: Ints,
    fold: int,
    out: Floats,
) -> None:
    mesh, noise, step, payoff, _ = stages
    parts, count, (_, outputs, size) = layout.parts, len(legs.levels), out.shape
    stretches, drifts, own = len(mesh.dates), len(noise.tilt.shares), len(step.start)
    remembered, live = drifts + (drifts > 0), own + len(payoff.start)
    buffers = carve(numbers, parts[5], ((parts[6] - parts[5]) // layout.room, layout.room))
    for first in range(0, size, layout.widest):
        paths = layout.widest if first + layout.widest < size else size - first
        x = carve(numbers, parts[0], (count, layout.rows, paths))
        memory = carve(numbers, parts[1], (remembered, paths))
        totals = carve(numbers, parts[2], (len(noise.cells.ends), noise.factors, paths))
        # All that a branch starts from.
        saved = carve(numbers, parts[4], (mesh.forks, count * live + remembered, paths))
        tile, paid = Tile(x, memory, totals, buffers), carve(numbers, parts[3], (outputs, paths))
        visit = Visit(stages, legs, tile, counters, paid)
        before = mesh.knots[0]  # the latest date passed
        for turn in range(fold << mesh.forks):
            # Only the first branch starts afresh. Another goes back to where it forks.
            leaf, resumed = turn & ((1 << mesh.forks) - 1), 0
            if leaf:
                resumed = stretches - 1
                while not leaf >> (stretches - 1 - resumed) & 1:
                    resumed -= 1
            else:
                before = mesh.knots[0]
                begin(visit, extras, first)
            for stretch in range(resumed, stretches):
                fork = stretches - 1 - stretch
                if fork < mesh.forks:
                    restore = leaf > 0 and stretch == resumed
                    _call_exchange(extras.exchange, (x, memory, saved[fork], own, live, restore))
                announce(visit, ENTER, stretch)
                cross(stages, legs, extras, tile, counters, stretch)
                announce(visit, LEAVE, stretch)
                date, now = mesh.dates[stretch], mesh.knots[stretch + 1]
                if date >= 0:
                    for leg in range(count):
                        if step.finish:
                            call_finish(step.finish, (x[leg], now - before, step.parameters))
                        if payoff.record:
                            call_record(payoff.record, (x[leg], date, payoff.terms))
                    before = now if fork else before
            # One leg's payoff needs no mixing, and the first level is most of an estimator's work.
            direct = legs.mix.size == outputs == 1 and legs.mix[0, 0] == 1 and not turn
            direct &= len(stages.hooks) == 0
            paid = carve(out[0, 0], first, (1, paths)) if direct else visit.paid
            for leg in range(count):
                pay(visit, extras, leg, paid)
                if not direct:
                    mix(legs.mix, 1 << mesh.forks, leg, paid, out, first, turn > 0)


@cache
def extras_for(bridged: bool, tilted: bool, forked: bool) -> Extras:
    calls = (_call_bridge, _call_condition, _call_choose, _call_push, _call_weigh, _call_exchange)
    needed = (bridged, bridged, tilted, tilted, tilted, forked)
    return Extras(*(call.find() if it else 0 for call, it in zip(calls, needed, strict=True)))


@lru_cache(maxsize=1024)
def _layout(
    levels: tuple[int, ...],
    size: int,
    outputs: int,
    live: int,
    scratch: int,
    factors: int,
    cells: int,
    drifts: int,
    forks: int,
    has_events: bool,
) -> _Layout:
    count, rows, room = len(levels), live + scratch, piece_room(factors)
    most = max(_MOST_STATE // (count * rows) // 16 * 16, 16)
    widest = min(tile_paths(levels[-1], factors, has_events), size, most) or 1
    stride = (widest + 7) // 8 * 8  # so that each part starts on a cache line
    heights = (
        count * rows,
        drifts + 1,
        cells * factors,
        outputs,
        forks * (count * live + drifts + 1),
    )
    sizes = (*(height * stride for height in heights), (levels[-1] - levels[0] + 2) * room)
    return _Layout(tuple(accumulate(sizes, initial=0)), rows, widest, room)


def simulate(stages: Stages, legs: Legs, fold: int, out: Floats) -> None:
    """out[j] = Σₖ mix[j, k] · (the payoff of leg k). Each column is the sum of `fold` draws."""
    mesh, noise, step, payoff, _ = stages
    levels, (_, outputs, size) = tuple(legs.levels.tolist()), out.shape
    cells, drifts = len(noise.cells.ends), len(noise.tilt.shares)
    live = len(step.start) + len(payoff.start)
    layout = _layout(
        levels,
        size,
        outputs,
        live,
        payoff.scratch,
        noise.factors,
        cells,
        drifts,
        mesh.forks,
        len(stages.hooks) > 0,
    )
    extras = extras_for(cells > 0, drifts > 0, mesh.forks > 0)
    numbers, counters = aligned(layout.parts[-1]), np.zeros((2, levels[-1] + 1), np.int64)
    call_directly(_tiles, stages, legs, extras, layout, numbers, counters, fold, out)


def is_loaded() -> bool:
    """Whether this process has compiled the driver, or read it from the cache."""
    return hasattr(_tiles, "entry")
