"""The driver: solve one SDE on several meshes with the same Brownian motion, a tile at a time."""

import numpy as np

from umlmc._jit import Floats, Ints, Words, kernel
from umlmc.sde.brownian import bridge, halve, next_piece, piece_room, tile_shape
from umlmc.sde.lanes import aligned, borrowed
from umlmc.sde.normals import fill_normals
from umlmc.sde.pointers import call_advance, call_evaluate, call_finish
from umlmc.sde.quantiles import invert_normal


@kernel
def _mix_in(mix: Floats, mesh: int, payoff: Floats, out: Floats, first: int, add: bool) -> None:
    """Add one mesh's payoffs to the terms that use them. Unless `add`, the first overwrites."""
    for term in range(len(mix)):
        weight = mix[term, mesh]
        for output in range(len(payoff) if weight else 0):
            target = out[term, output, first : first + payoff.shape[1]]
            if add or mix[term, :mesh].any():
                for i in range(len(target)):
                    target[i] += weight * payoff[output, i]
            else:
                for i in range(len(target)):
                    target[i] = weight * payoff[output, i]


@kernel
def simulate(
    advance: int,
    finish: int,
    pay: int,
    start: Floats,
    parameters: Floats,
    terms: Floats,
    horizon: float,
    factors: int,
    extra: int,
    meshes: Ints,
    mix: Floats,
    state: Words,
    uniforms: Floats,
    fold: int,
    out: Floats,
) -> None:
    """out[j] = Σₖ mix[j, k] · (payoff on mesh k), where mesh k is (depth, swap), finest last.

    Every row of `mix` must use some mesh. Each column of `out` is the sum over `fold` paths.
    `advance`, `finish` and `pay` are addresses of kernels; see `pointers`.
    The last `extra` rows of the state start as standard normals, the same on every mesh.
    """
    outputs, size = out.shape[1:]
    finest, coarsest = meshes[-1, 0], meshes[0, 0]
    intervals = max(len(uniforms) - extra, 0) // factors
    room, widest = piece_room(max(factors, extra)), tile_shape(finest, factors, size)[1]
    state, uniforms, out = borrowed(state), borrowed(uniforms), borrowed(out)
    mix, parameters, terms = borrowed(mix), borrowed(parameters), borrowed(terms)
    stride = (widest + 7) // 8 * 8  # so that each part starts on a cache line
    rows = (len(meshes) * len(start), outputs, intervals * factors)
    owner = aligned(sum(rows) * stride + (finest - coarsest + 1) * room)
    x_space = borrowed(owner)
    pay_space = x_space[rows[0] * stride :]
    total_space = pay_space[rows[1] * stride :]
    buffers = total_space[rows[2] * stride :].reshape((-1, room))
    held = np.zeros(finest + 1, dtype=np.int64)
    done = np.zeros(finest + 1, dtype=np.int64)
    first, repeat = 0, 0
    while first < size:
        steps, paths = tile_shape(finest, factors, size - first)
        x = x_space[: len(meshes) * len(start) * paths].reshape((len(meshes), len(start), paths))
        for row in range(len(start)):
            drawn = row - (len(start) - extra)
            if drawn < 0:
                initial = start[row]
                for mesh in range(len(meshes)):
                    for i in range(paths):
                        x[mesh, row, i] = initial
                continue
            values = buffers[0, :paths]
            if intervals:
                invert_normal(uniforms[drawn, first : first + paths], values)
            else:
                fill_normals(state, buffers[0], paths, 1.0)
            for mesh in range(len(meshes)):
                for i in range(paths):
                    x[mesh, row, i] = values[i]
        totals = total_space[: intervals * factors * paths].reshape((intervals, factors, paths))
        if intervals:
            bridge(uniforms[extra:], first, horizon, totals)

        done[:] = 0
        for step in range(0, 1 << finest, steps):
            h = horizon / (1 << finest)
            dw = next_piece(state, buffers[0], totals, step, steps, finest, h)
            mesh = len(meshes) - 1
            for depth in range(finest, coarsest - 1, -1):
                while mesh >= 0 and meshes[mesh, 0] == depth:
                    t, swap = done[depth] * h, meshes[mesh, 1]
                    call_advance(advance, (x[mesh], dw, t, h, swap, parameters))
                    mesh -= 1
                done[depth] += len(dw)
                if depth == coarsest:
                    break
                # A coarser mesh waits until it holds a pair of steps, which it may have to swap.
                wanted = min(max(2, len(dw) // 2), 1 << (depth - 1))
                flat = buffers[finest - depth + 1, : wanted * factors * paths]
                coarse = flat.reshape((wanted, factors, paths))
                halve(dw, coarse, held[depth - 1])
                held[depth - 1] = (held[depth - 1] + len(dw) // 2) % wanted
                if held[depth - 1]:
                    break
                dw, h = coarse, 2 * h

        # One mesh's payoff needs no mixing, and the first level is most of an estimator's work.
        direct = mix.size == outputs == 1 and mix[0, 0] == 1 and repeat == 0
        space = out[0, 0, first:] if direct else pay_space
        payoff = space[: outputs * paths].reshape((outputs, paths))
        for mesh in range(len(meshes)):
            call_finish(finish, (x[mesh], horizon, parameters))
            call_evaluate(pay, (x[mesh], horizon, terms, payoff))
            if not direct:
                _mix_in(mix, mesh, payoff, out, first, repeat > 0)
        repeat = (repeat + 1) % fold
        first += 0 if repeat else paths
    owner[0] = 0  # Numba frees an array after its last use, and this one was on loan until now
