"""Thinning bounds: the rate at which candidates are drawn, where the true rate is a function.

Any positive bound gives the right mean. One that is too high wastes steps, and one that is too
low makes the weights wide. For a function of t alone, bounds give a bound that is never too low.
For one of the state with no close bound, a few scouts, the same on every seed, set the floor under
twice the rate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.bounds import bounds
from umlmc.compiler.intervals import Interval
from umlmc.compiler.symbols import Program
from umlmc.numerics.jit import Floats
from umlmc.sde.runtime.jumps.events import Arrivals, Source
from umlmc.sde.runtime.jumps.records import ADAPTIVE, CANDIDATES, CHANCES, EXCESS, LEAST_RATE

_FIRST_CELLS, _MOST_CELLS, _PARTS = 256, 2**14, 8
_WASTE = 2.0**-12  # of the rate's integral: a cell whose bounds leave more room is split
_SHORTEST = 2.0**-46  # of the horizon
_UNRECORDED_CELLS, _UNRECORDED_MARGIN = 4096, 0.01

HEADROOM = 2.0  # times the rate at the last candidate, which it seldom doubles before the next
_FEW_SCOUTS, _MOST_SCOUTS, _SCOUTED_CANDIDATES = 4, 1024, 2**16
_COARSE, _FINE = 3, 9  # levels for scouts, beyond the least
_MILD, _WILD = 0.02, 1.0  # variances of the weights
_MOST_FLOOR = 2**11  # candidates in a path, that come only in case the rate has leapt
_OVERSHOOT = 0.02  # of the mean rate: how far below zero a fine mesh's own error may take it


def _heights(rate: Program, edges: Floats) -> tuple[Floats, Floats]:
    """Bounds on each cell. Where there is no finite one, a guess stands in."""
    seen = evaluator(rate)(np.stack([edges[:-1], (edges[:-1] + edges[1:]) / 2]).reshape(1, -1))
    starts, middles = seen.reshape(2, -1)
    if not rate.is_transparent:
        high = np.fmax(np.fmax(starts, middles), np.append(starts[1:], 0))
        high = np.where(high < math.inf, high, 2 * middles)
        return high, high + _UNRECORDED_MARGIN * (high + high.mean())
    found = bounds(rate, [Interval(edges[:-1], edges[1:])])[rate.outputs[0]]
    low, high = (np.broadcast_to(end, middles.shape) for end in found)
    return np.fmin(low, middles), np.fmax(high, middles)


def envelope(rate: Program, horizon: float) -> tuple[Floats, Floats]:
    """Edges, and heights between them that the `rate`, a program of t, does not exceed."""
    edges = np.linspace(
        0, horizon, (_FIRST_CELLS if rate.is_transparent else _UNRECORDED_CELLS) + 1
    )
    with np.errstate(all="ignore"):
        while True:
            (low, high), widths = _heights(rate, edges), np.diff(edges)
            waste = (np.maximum(high, 0) - np.maximum(low, 0)) * widths
            is_loose = waste > _WASTE * np.nansum(np.maximum(low, 0) * widths) / _PARTS
            is_loose &= (widths > _SHORTEST * horizon) & rate.is_transparent
            room = (_MOST_CELLS - len(edges)) // (4 * _PARTS)  # so that the worst can go on
            loosest = np.argsort(-np.where(is_loose, waste, 0))[: min(is_loose.sum(), room)]
            if not len(loosest):
                break
            added = edges[loosest, None] + widths[loosest, None] * np.arange(1, _PARTS) / _PARTS
            edges = np.union1d(edges, added)
        middles = evaluator(rate)((edges[:-1] + widths / 2)[None])[0]
        return edges, np.where(high < math.inf, np.maximum(high, 0), 2 * np.abs(middles))


def check_rate(rate: Program, edges: Floats) -> None:
    """Of a program of t, within each cell of its `envelope`."""
    times = (edges[:-1] + edges[1:]) / 2
    values = evaluator(rate)(times[None])[0]
    rounding = 2.0**-48 * np.abs(values[np.isfinite(values)]).max(initial=0)
    for k in np.flatnonzero(~((values >= -rounding) & (values < math.inf)))[:1]:
        raise ValueError(
            f"Jumps: rate must be finite and cannot be negative, but is {values[k]:.6g} at "
            f"t = {times[k]:.6g}"
        )


def surges(edges: Floats, heights: Floats) -> Floats:
    """Times at which to renew a bound, so that time alone never takes the rate beyond it."""
    times, least, floor = [], heights[0], 1 / edges[-1]
    for edge, height in zip(edges[:-1].tolist(), heights.tolist(), strict=True):
        if height > HEADROOM * least + floor:
            times.append(edge)
            least = height
        least = min(least, height)
    return np.array(times)


Scout = Callable[[Sequence[Source], int, int], Floats]
"""scout(sources, levels beyond the least, paths) is their tally."""


def _tally(scout: Scout, sources: Sequence[Source]) -> Floats:
    """For one path. A coarse mesh may overshoot or overflow, so then a fine one decides."""
    each = scout(sources, _COARSE, _FEW_SCOUTS)[:, CANDIDATES].sum() / _FEW_SCOUTS
    paths = int(min(max(_SCOUTED_CANDIDATES / (1 + each), 4 * _FEW_SCOUTS), _MOST_SCOUTS))
    tally = scout(sources, _COARSE, paths)
    if not (np.isfinite(tally).all() and tally[:, LEAST_RATE].min() >= 0):
        paths //= _FEW_SCOUTS
        tally = scout(sources, _FINE, paths)
    tally[:, [CANDIDATES, CHANCES, EXCESS]] /= paths
    return tally


def _check(tally: Floats, span: float) -> None:
    if not np.isfinite(tally).all():
        raise ValueError(
            "Jumps: rate is not finite on some paths. It may grow without bound, so that "
            "infinitely many jumps come before the horizon, or paths may leave where it is defined"
        )
    for row in tally[tally[:, LEAST_RATE] < -_OVERSHOOT * tally[:, CHANCES] / span]:
        raise ValueError(
            f"Jumps: rate cannot be negative, but paths reach states where it is "
            f"{row[LEAST_RATE]:.3g}. If no jump should come there, write max(…, 0)"
        )


def tuned(
    scout: Scout, sources: list[Source], span: float, least: float
) -> tuple[list[Source], tuple[str, ...]]:
    """With floors under which the weights stay near 1; and a caution if none does.

    A rare kind is accepted as if it had the `least` jumps in a path.
    """
    adapting = [
        k for k, each in enumerate(sources) if each.rate and each.arrivals.kind.timing == ADAPTIVE
    ]
    floors = {k: sources[k].arrivals.kind.floor for k in adapting}

    def following(k: int, mean: float, least_chance: float = 0.0) -> Source:
        kind = sources[k].arrivals.kind._replace(floor=floors[k], least_chance=least_chance)
        return replace(sources[k], arrivals=Arrivals(kind, mean))

    sources, tally = list(sources), np.empty(0)
    raised = adapting
    while raised:
        tally = _tally(scout, sources)
        _check(tally, span)
        raised = [
            k for k in adapting if tally[k, EXCESS] > _MILD and floors[k] * span < _MOST_FLOOR
        ]
        for k in raised:
            floors[k] *= 4
            sources[k] = following(k, 1.0)
    for k in adapting:
        candidates = max(float(tally[k, CANDIDATES]), floors[k] * span)
        is_rare = tally[k, CHANCES] < least
        sources[k] = following(k, candidates, min(least / candidates, 0.5) if is_rare else 0.0)
    if any(tally[k, EXCESS] > _WILD for k in adapting):
        return sources, (
            "The rate of jumps leaps by more than any affordable bound allows for, so the "
            "weights of the paths are wild, and the interval may be too narrow. Cap the rate.",
        )
    return sources, ()
