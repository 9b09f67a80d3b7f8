"""Find what a coefficient does in time, which a pilot on a few coarse meshes could miss."""

from collections.abc import Callable

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.stages import Timing

Signal = Callable[[Floats], Floats]
"""A function of time, of size about 1, that varies whenever some coefficient does."""

MAX_JUMPS = 2**13
_CELLS = 65521  # in the search for jumps. A prime, so that no dyadic time is special
_FINEST = 2**17  # steps, in the search for a mesh that resolves the rest
_SAMPLES = 2**15
_NEGLIGIBLE = 1e-9
_PILOTS_REACH = 3  # the level down to which every pilot sees for itself


def jumps(signal: Signal, horizon: float) -> Floats:
    """The first floating-point time after each jump."""
    grid = np.linspace(0, horizon * (1 - 1e-12), _CELLS + 1)
    values = signal(grid)
    changes = np.diff(values)
    padded = np.concatenate([changes[1:2], changes, changes[-2:-1]])
    # The median of three neighbours is the smooth part of a cell's change.
    trend = np.clip(
        changes, np.minimum(padded[:-2], padded[2:]), np.maximum(padded[:-2], padded[2:])
    )
    cells = np.flatnonzero(np.abs(changes - trend) > _NEGLIGIBLE)
    low, high, before, after = grid[cells], grid[cells + 1], values[cells], values[cells + 1]
    slope = trend[cells] / grid[1]
    size = np.abs(changes - trend)[cells]
    for _ in range(64 if len(cells) else 0):  # a jump keeps its size as its cell is halved
        middle = 0.5 * (low + high)
        there = signal(middle)
        early, late = (
            np.abs(there - before - slope * (middle - low)),
            np.abs(after - there - slope * (high - middle)),
        )
        left, kept = early >= late, np.maximum(early, late) > np.maximum(size / 16, _NEGLIGIBLE)
        low, before = np.where(left, low, middle), np.where(left, before, there)
        high, after = np.where(left, middle, high), np.where(left, there, after)
        low, high, before, after, slope, size = (
            a[kept] for a in (low, high, before, after, slope, size)
        )
    return high


def resolution(signal: Signal, knots: Floats) -> tuple[int, bool, bool]:
    """The level from which straight lines between the steps follow the signal ever more closely.

    Also whether the search found one, and whether the signal is constant on each stretch.
    """
    stretches = len(knots) - 1
    jitter = np.arange(_SAMPLES) * 0.6180339887498949 % 1
    places = (np.arange(_SAMPLES) + 0.02 + 0.96 * jitter) * (stretches / _SAMPLES)
    truth, errors, needed, steady = (
        signal(np.interp(places, range(stretches + 1), knots)),
        [],
        0,
        False,
    )
    for level in range(max(_FINEST // stretches, 4).bit_length()):
        nodes = np.interp(
            np.arange((stretches << level) + 1) / 2**level, range(stretches + 1), knots
        )
        step, within = np.divmod(places * 2**level, 1)
        left, right = (
            signal(t)[step.astype(int)] for t in (nodes[:-1], nodes[1:] - 1e-7 * np.diff(nodes))
        )
        steady = steady if level else bool(np.abs(truth - left).max() < 1e-14)
        misses = np.abs(truth - left - within / (1 - 1e-7) * (right - left))
        errors.append(misses.mean())
        if errors[-1] < _NEGLIGIBLE:
            return needed, True, steady
        # Once resolved, the error falls fourfold a level. One or two samples prove nothing.
        if (
            level
            and errors[-1] > errors[max(level - 2, 0)] / 2
            and misses.sum() > 2.5 * misses.max()
        ):
            needed = level + 2
    return min(needed, level), needed < level + 2, steady


def survey(signal: Signal, dates: Floats) -> Timing:
    found, cautions = jumps(signal, float(dates[-1])), []
    if len(found) > MAX_JUMPS:
        found = found[:0]
    times = mesh.through(dates, found)
    level, resolved, steady = resolution(signal, times.knots)
    if not resolved:
        cautions.append(
            f"The drift or the diffusion has more than {MAX_JUMPS:,} jumps in t, or varies too "
            f"fast for {_FINEST:,} steps to follow, so the interval may be wrong. Average it."
        )
    return Timing(times, level if level > _PILOTS_REACH else 0, steady, tuple(cautions))


def hidden_level(differences: Floats, sizes: Floats) -> int:
    """The level after the last at which coupled paths suddenly move, or else 0.

    That shows fast variation in a row of the state that only keeps time. `differences` are
    (levels from 1, rows, paths), and `sizes` those of the rows.
    """
    with np.errstate(all="ignore"):
        moves = np.median(np.abs(differences), axis=2)
        before = np.maximum(moves[:-2], moves[1:-1])
        sudden = (moves[2:] > 6 * before) & (moves[2:] > _NEGLIGIBLE * sizes)
    levels = 3 + np.flatnonzero(sudden.any(axis=1))
    return int(levels[-1]) + 1 if len(levels) and levels[-1] > _PILOTS_REACH else 0
