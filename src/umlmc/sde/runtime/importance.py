"""Importance sampling: give the Brownian motion one of a few drifts, and weigh the path to match.

Each path takes one drift at random. Its weight is the likelihood of its increments over their
likelihood under the whole mixture, so every level keeps its mean, whatever the drifts are. A tile
remembers the drift that each path took, in row 0, and its log-likelihood ratio under each.
"""

from typing import NamedTuple

import numpy as np

from umlmc.numerics.elementary import exp, uniform
from umlmc.numerics.jit import Floats, Words, inner
from umlmc.numerics.lanes import LANES, carve, next_bits


class Tilt(NamedTuple):
    shares: Floats  # of the paths, for each drift. There are none if the noise is plain
    edges: Floats  # times, between which a drift is constant
    shifts: Floats  # (drifts, factors, edges): its integral
    baselines: Floats  # for each output. Only what it pays beyond this is weighed
    leans: Floats = np.empty((0, 0))  # (drifts, normals): the shifts of those that `events` draw


NO_TILT = Tilt(np.empty(0), np.empty(0), np.empty((0, 0, 0)), np.empty(0))


@inner
def choose(tilt: Tilt, memory: Floats, state: Words, points: Floats, first: int) -> None:
    """Give each path a drift, by the last row of `points` if any, and start the likelihoods."""
    for i in range(memory.shape[1]):
        u = points[-1, first + i] if len(points) else uniform(next_bits(state, i % LANES))
        drift, left = 0, u - tilt.shares[0]
        while left > 0 and drift + 1 < len(tilt.shares):
            drift += 1
            left -= tilt.shares[drift]
        memory[0, i] = drift
    for row in range(1, len(memory)):
        for i in range(memory.shape[1]):
            memory[row, i] = 0


@inner
def lean(tilt: Tilt, memory: Floats, normals: Floats, first: int) -> None:
    """Shift the normals of the paths from `first` on, and count that in their likelihoods."""
    chosen = memory[0]
    for row in range(len(normals)):
        z = carve(normals[row], first, (len(chosen),))
        for i in range(len(z)):
            z[i] += tilt.leans[int(chosen[i]), row]
        for drift in range(len(tilt.shares)):
            shift, ratios = tilt.leans[drift, row], memory[1 + drift]
            for i in range(len(z) if shift else 0):
                ratios[i] += shift * (z[i] - 0.5 * shift)


@inner
def _shift(edges: Floats, shifts: Floats, t: float, h: float) -> float:
    """The integral of a drift from t to t + h."""
    total = 0.0
    for cell in range(len(edges) - 1):
        overlap = min(h, edges[cell + 1] - t) - max(0.0, edges[cell] - t)
        if overlap > 0:
            total += (shifts[cell + 1] - shifts[cell]) * overlap / (edges[cell + 1] - edges[cell])
    return total


@inner
def push(tilt: Tilt, memory: Floats, dw: Floats, start: float, h: float) -> None:
    """Add each path's drift to its increments, and bring the likelihoods up to date."""
    for k in range(len(dw) if h > 0 else 0):
        t = start + k * h
        for factor in range(dw.shape[1]):
            w, chosen = dw[k, factor], memory[0]
            for drift in range(len(tilt.shares)):
                shift = _shift(tilt.edges, tilt.shifts[drift, factor], t, h)
                for i in range(len(w) if shift else 0):
                    w[i] += shift if chosen[i] == drift else 0.0
            for drift in range(len(tilt.shares)):
                shift = _shift(tilt.edges, tilt.shifts[drift, factor], t, h)
                rate, ratios = shift / h, memory[1 + drift]
                for i in range(len(w) if shift else 0):
                    ratios[i] += rate * (w[i] - 0.5 * shift)


@inner
def weigh(tilt: Tilt, memory: Floats, paid: Floats, mixture: Floats) -> None:
    """Turn payoffs under the mixture into unbiased ones. `mixture` is scratch."""
    paths = memory.shape[1]
    for i in range(paths):
        mixture[i] = 0
    for drift in range(len(tilt.shares)):
        share, ratios = tilt.shares[drift], memory[1 + drift]
        for i in range(paths):
            mixture[i] += share * exp(ratios[i])
    for output in range(len(paid)):
        base, row = tilt.baselines[output], paid[output]
        for i in range(paths):
            row[i] = base + (row[i] - base) / mixture[i]
