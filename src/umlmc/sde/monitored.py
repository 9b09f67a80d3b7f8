"""Payoffs that watch a scalar path continuously, after Giles (MCQMC 2006).

Within a step the path is taken as a Brownian bridge with frozen diffusion, whose integral, extreme
and chance of touching a barrier are known. The coarse path is interpolated at its midpoints with
the fine increments. That leaves its law unchanged, so the levels telescope in mean, and keeps it
close to the fine path. A digital is smoothed by integrating over the last step.
"""

import math

from umlmc._elementary import exp
from umlmc._jit import Floats, Words, kernel
from umlmc.sde.brownian import bridge, next_piece, piece_room, tile_shape
from umlmc.sde.lanes import aligned, borrowed
from umlmc.sde.payoffs import ASIAN, DIGITAL, KNOCK_IN, LOOKBACK
from umlmc.sde.pointers import call_advance, call_evaluate

# Normals per step, beyond the path's own: for the bridge's integral, and for its extreme.
AUXILIARY_FACTORS = {ASIAN: 1, LOOKBACK: 2}


@kernel
def _watch(
    kind: int, terms: Floats, seen: Floats, x0: Floats, x1: Floats, b: Floats, dw: Floats, h: float
) -> None:
    """Update `seen` for one step from x0 to x1 with diffusion b. dw is (factors, paths)."""
    sign, barrier, side = terms[1], terms[3], terms[4]
    if kind == ASIAN:
        for i in range(len(seen)):
            seen[i] += h * (0.5 * (x0[i] + x1[i]) + b[i] * dw[1, i] * math.sqrt(1 / 12))
    elif kind == LOOKBACK:
        # Half the sum of two squared normals is the exponential that the extreme's law needs.
        for i in range(len(seen)):
            reach = math.sqrt((x1[i] - x0[i]) ** 2 + b[i] ** 2 * (dw[1, i] ** 2 + dw[2, i] ** 2))
            low = 0.5 * (sign * (x0[i] + x1[i]) - reach)
            seen[i] = seen[i] if seen[i] < low else low
    elif kind != DIGITAL:
        for i in range(len(seen)):
            room = max(side * (x0[i] - barrier), 0.0) * max(side * (x1[i] - barrier), 0.0)
            seen[i] *= 1 - exp(-2 * room / (b[i] ** 2 * h + 1e-300))


@kernel
def _settle(kind: int, terms: Floats, seen: Floats, x: Floats, b: Floats, horizon: float) -> None:
    """Replace `seen` by the payoff. For a digital, x and b are the final mean and deviation."""
    discount, sign, strike = terms[0], terms[1], terms[2]
    if kind == DIGITAL:
        for i in range(len(seen)):
            gain = sign * (x[i] - strike)
            seen[i] = discount * 0.5 * math.erfc(-gain / (math.sqrt(2) * abs(b[i]) + 1e-300))
    elif kind == LOOKBACK:
        for i in range(len(seen)):
            seen[i] = discount * (sign * x[i] - seen[i])
    else:
        for i in range(len(seen)):
            gain = sign * ((seen[i] / horizon if kind == ASIAN else x[i]) - strike)
            weight = 1.0 if kind == ASIAN else 1 - seen[i] if kind == KNOCK_IN else seen[i]
            seen[i] = weight * (0.0 if gain < 0 else discount * gain)


@kernel
def simulate_monitored(
    advance: int,
    coefficients: int,
    x0: float,
    parameters: Floats,
    kind: int,
    terms: Floats,
    horizon: float,
    factors: int,
    depth: int,
    with_coarse: bool,
    state: Words,
    uniforms: Floats,
    out: Floats,
) -> None:
    """Fill `out` with the payoff on 2^depth steps, less that on half as many if `with_coarse`."""
    h = horizon / (1 << depth)
    state, parameters, terms = borrowed(state), borrowed(parameters), borrowed(terms)
    room, intervals = piece_room(factors), len(uniforms) // factors
    widest = tile_shape(depth, factors, len(out))[1]
    owner = aligned(room + (11 + intervals * factors) * widest)
    buffer, space = borrowed(owner)[:room], borrowed(owner)[room:]
    first = 0
    while first < len(out):
        steps, paths = tile_shape(depth, factors, len(out) - first)
        rows = space[: (11 + intervals * factors) * paths].reshape((-1, paths))
        fine, coarse, seen_fine, seen_coarse = rows[0:1], rows[1:2], rows[2], rows[3]
        at_fine, at_coarse = rows[4:6], rows[6:8]  # drift and diffusion
        before, middle, pair = rows[8], rows[9], rows[10].reshape((1, 1, paths))
        totals = rows[11:].reshape((intervals, factors, paths))
        if intervals:
            bridge(uniforms, first, horizon, totals)
        initial = 0.0 if kind == ASIAN else terms[1] * x0 if kind == LOOKBACK else 1.0
        for i in range(paths):
            fine[0, i], coarse[0, i], seen_fine[i], seen_coarse[i] = x0, x0, initial, initial

        for step in range(0, 1 << depth, steps):
            dw = next_piece(state, buffer, totals, step, steps, depth, h)
            for k in range(steps):
                t = (step + k) * h
                smoothed = kind == DIGITAL and step + k + 1 == 1 << depth
                call_evaluate(coefficients, (fine, t, parameters, at_fine))
                if smoothed:
                    for i in range(paths):
                        fine[0, i] += at_fine[0, i] * h
                        at_fine[1, i] *= math.sqrt(h)
                else:
                    for i in range(paths):
                        before[i] = fine[0, i]
                    call_advance(advance, (fine, dw[k : k + 1], t, h, 0, parameters))
                    _watch(kind, terms, seen_fine, before, fine[0], at_fine[1], dw[k], h)
                if not with_coarse or k % 2 == 0:
                    continue
                call_evaluate(coefficients, (coarse, t - h, parameters, at_coarse))
                b = at_coarse[1]
                if smoothed:
                    for i in range(paths):
                        coarse[0, i] += at_coarse[0, i] * 2 * h + b[i] * dw[k - 1, 0, i]
                        b[i] *= math.sqrt(h)
                    continue
                for i in range(paths):
                    before[i] = coarse[0, i]
                    pair[0, 0, i] = dw[k - 1, 0, i] + dw[k, 0, i]
                call_advance(advance, (coarse, pair, t - h, 2 * h, 0, parameters))
                for i in range(paths):
                    lean = b[i] * (dw[k - 1, 0, i] - dw[k, 0, i])
                    middle[i] = 0.5 * (before[i] + coarse[0, i] + lean)
                _watch(kind, terms, seen_coarse, before, middle, b, dw[k - 1], h)
                _watch(kind, terms, seen_coarse, middle, coarse[0], b, dw[k], h)

        _settle(kind, terms, seen_fine, fine[0], at_fine[1], horizon)
        if with_coarse:
            _settle(kind, terms, seen_coarse, coarse[0], at_coarse[1], horizon)
        target = out[first : first + paths]
        for i in range(paths):
            target[i] = seen_fine[i] - seen_coarse[i] if with_coarse else seen_fine[i]
        first += paths
    owner[0] = 0  # it was on loan until now
