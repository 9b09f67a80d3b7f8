"""The times of a path. Knots cut it into stretches, and level ℓ gives each 2^ℓ equal steps."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats, Ints, inlined
from umlmc.support import checks

MAX_DATES = 4096
_SAME_TIME = 1e-13  # of the horizon
NO_DATE, LOOK = -1, -2  # a stretch ends on no date; or on none, but where the state is looked at


class Mesh(NamedTuple):
    knots: Floats  # from the start to the last date
    dates: Ints  # for each stretch, the index of the date on which it ends
    shrinks: Ints  # and how many fewer times than the rest it is halved
    forks: int  # a path splits in two as it enters each of the last this many stretches
    repeats: int = 0  # times that the last stretch may be repeated, if paths have no horizon

    @property
    def stretches(self) -> int:
        return len(self.dates)


class Timing(NamedTuple):
    """The mesh that follows what an SDE's functions do in time."""

    mesh: Mesh  # with a knot wherever they are discontinuous
    min_level: int = 0  # that resolves the rest of their variation
    steady: bool = True  # are the drift and the diffusion constant on each stretch?
    cautions: tuple[str, ...] = ()


@inlined
def stretch_of(mesh: Mesh, index: int) -> tuple[float, float, int, int]:
    """Its start, its end, its date and its shrink. It may be a repeat of the last."""
    last = min(index, len(mesh.dates) - 1)
    start, end = mesh.knots[last], mesh.knots[last + 1]
    if index > last:
        start, end = end + (index - last - 1) * (end - start), end + (index - last) * (end - start)
    return start, end, mesh.dates[last], mesh.shrinks[last]


def checked_dates(dates: Any, horizon: float | None) -> tuple[Floats | None, float]:
    """A user's dates, if any, and the horizon: by default the last of them, or else 1."""
    horizon = None if horizon is None else checks.positive("horizon", horizon)
    if dates is None:
        return None, horizon or 1.0
    listed = np.atleast_1d(np.asarray(dates))
    if listed.ndim != 1 or listed.dtype.kind not in "iuf" or not np.isfinite(listed).all():
        raise ValueError("dates must be a sequence of finite numbers, in the unit of the horizon")
    times = listed.astype(float)
    if not 1 <= len(times) <= MAX_DATES:
        raise ValueError(f"dates must hold 1 to {MAX_DATES:,} times, not {len(times):,}")
    if times[0] < 0 or times.max() <= 0:
        raise ValueError(f"dates cannot be negative, and the last must be positive: {times[0]:g}")
    for k in np.flatnonzero(np.diff(times) <= 4 * _SAME_TIME * times.max())[:1]:
        a, b = times[k : k + 2]
        fault = f"{b:g} comes after {a:g}" if b < a else f"{a:g} is repeated"
        raise ValueError(f"dates must increase, but {fault}")
    if horizon is not None and times[-1] > horizon * (1 + _SAME_TIME):
        raise ValueError(f"dates must end by the horizon, {horizon:g}, but reach {times[-1]:g}")
    return times, horizon or float(times[-1])


def through(dates: Floats, breaks: Sequence[float] | Floats = ()) -> Mesh:
    """A knot at every date and every break, and a few more where those are far apart.

    Of times that differ by rounding, the latest stands for all, so a step never starts just short
    of a break. A date at the start gets a stretch of no length.
    """
    if len(dates) == 1 and not len(breaks):
        return Mesh(np.array([0.0, dates[0]]), np.zeros(1, np.int64), np.zeros(1, np.int64), 0)
    times = np.unique(np.concatenate([[0.0], dates, breaks]))
    knots = times[np.append(np.diff(times) > _SAME_TIME * dates[-1], True)]
    lengths = np.diff(knots)
    parts = np.maximum(np.rint(lengths / lengths.mean()), 1)
    knots = np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), knots)
    if dates[0] <= knots[0] + _SAME_TIME * dates[-1]:
        knots = np.append(knots[0], knots)
    indices = np.full(len(knots) - 1, NO_DATE, dtype=np.int64)
    indices[np.searchsorted(knots[1:], dates)] = np.arange(len(dates))
    return Mesh(knots, indices, np.zeros_like(indices), 0)


def including(mesh: Mesh, dates: Floats, times: Floats) -> Mesh:
    """With knots at `times` too, as far as the mesh goes."""
    inside = times[(times > 0) & (times < dates[-1])]
    return through(dates, np.append(mesh.knots, inside)) if len(inside) else mesh


def undated(knots: Floats, repeats: int = 0) -> Mesh:
    dates = np.full(len(knots) - 1, NO_DATE)
    return Mesh(knots, dates, np.zeros_like(dates), 0, repeats)


def until(mesh: Mesh, time: float) -> Mesh:
    """The stretches that start before this time."""
    count = min(int(np.searchsorted(mesh.knots, time)), mesh.stretches)
    return Mesh(mesh.knots[: count + 1], mesh.dates[:count], mesh.shrinks[:count], 0)


def knots_at(mesh: Mesh, times: Floats) -> Ints:
    """The index of the knot that stands for each of `times`, leaving out any after the end."""
    indices: Ints = np.searchsorted(mesh.knots, times - _SAME_TIME * mesh.knots[-1])
    return indices[indices < len(mesh.knots)]


def branched(mesh: Mesh, forks: int) -> Mesh:
    """Split a path whenever the time left in the last stretch halves (Giles and Haji-Ali 2024).

    The mean over the branches is smooth even if the payoff is discontinuous, and each fork adds
    half the cost of that stretch.
    """
    if not forks:
        return mesh
    start, end = mesh.knots[-2:]
    halvings = np.arange(1, forks + 1)
    return Mesh(
        np.concatenate([mesh.knots[:-1], end - (end - start) * 0.5**halvings, [end]]),
        np.concatenate([mesh.dates[:-1], np.full(forks, NO_DATE), mesh.dates[-1:]]),
        np.concatenate([mesh.shrinks[:-1], halvings, [forks]]),
        forks,
    )


class Cells(NamedTuple):
    """A few long intervals of whole steps, over which quasi-random points fix the increments."""

    edges: Floats  # in time
    ends: Ints  # in steps


def cells(mesh: Mesh, level: int, most: int) -> Cells:
    """At most `most`. Each is a half, a quarter, … of a stretch, or else several whole ones."""
    return _cells(mesh.knots.tobytes(), level, most)


@lru_cache(maxsize=256)
def _cells(times: bytes, level: int, most: int) -> Cells:
    knots = np.frombuffer(times)
    stretches = len(knots) - 1
    if stretches > most:
        ends = (np.arange(1, most + 1) * stretches // max(most, 1)) << level
    else:
        halvings = min(level, (most // stretches).bit_length() - 1)
        ends = np.arange(1, (stretches << halvings) + 1) << (level - halvings)
    edges = np.interp(np.append(0, ends) / 2**level, np.arange(stretches + 1), knots)
    return Cells(edges, ends)
