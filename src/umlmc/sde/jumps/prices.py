"""Jumps in the logarithm of a model's price.

They commute with the rest of its motion, so on dates they need no pieces: each is applied as the
path enters its stretch, and the model's own step does the rest.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from umlmc.numerics.elementary import exp
from umlmc.numerics.jit import Floats, Ints, inner
from umlmc.sde import mesh
from umlmc.sde.jumps.clock import clocked
from umlmc.sde.jumps.given import Jumps
from umlmc.sde.jumps.records import FIXED, SIZE
from umlmc.sde.jumps.stage import Arrivals, JumpEvents, Source, scheduled
from umlmc.sde.laws import Law
from umlmc.sde.stages import Advance, Step

# The most of E exp(z) that may come from the last unit of the normals that a law's table covers.
_FARTHEST_SHARE = 1e-4
_LOG_ROUNDING = -50  # a larger log tail, so far out, may be only that of 1 − cdf's rounding


@inner
def _scale(x: Floats, kick: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    price, sizes = x[int(p[0])], kick[0, SIZE]
    for i in range(len(price)):
        price[i] *= exp(sizes[i])


@inner
def _shift(x: Floats, kick: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    logarithm, sizes = x[int(p[0])], kick[0, SIZE]
    for i in range(len(logarithm)):
        logarithm[i] += sizes[i]


def _outgrows_exponential(size: Law) -> bool:
    """A narrow lognormal or Student's law does so only far beyond its table."""
    with np.errstate(all="ignore"):
        tails = [(x, size.log_tail(x)) for x in (1e3, 1e6) if size.log_tail]
    return any(-x <= tail < _LOG_ROUNDING for x, tail in tails)


def _mean_growth(size: Law) -> float:
    """E exp(z) − 1."""
    normals, weights = size.quadrature()
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = size.at(normals)
        parts = weights * np.exp(sizes)
        farthest = parts[np.abs(normals) > size.table.edges[-1] - 1].sum()
    if not farthest < _FARTHEST_SHARE * parts.sum() or _outgrows_exponential(size):
        raise ValueError(
            f"jumps: z is the log size, and with {size} exp(z) has no mean, or one that lies too "
            "far out to be drawn, so the drift cannot be compensated. Give z a lighter upper tail"
        )
    return float(weights @ np.expm1(sizes))


def _size(jumps: Jumps) -> Law:
    if jumps.effect is not None:
        raise ValueError("jumps: in a model z is the log size, and there is no effect; use an SDE")
    if callable(jumps.rate):
        raise ValueError("jumps: in a model the rate is a number; for a function, use an SDE")
    if not isinstance(jumps.size, Law):
        raise ValueError("jumps: a model has no parameters, so size must take one uniform alone")
    return jumps.size


class Listed(NamedTuple):
    """The jumps of some paths, in order of path and then of time."""

    paths: Ints
    times: Floats  # as shares of the horizon
    sizes: Floats
    weights: Floats  # of each path, if a rare kind is drawn more often than it comes


class PriceJumps:
    """The jumps of a model that ends on the last of these `dates`."""

    def __init__(self, jumps: tuple[Jumps, ...], dates: Floats) -> None:
        self._dates, self.span = dates, float(dates[-1])
        self.kinds: list[tuple[Arrivals, Law]] = []
        self.compensator = 0.0  # to take from the drift
        self.fixed_growth = 0.0  # the logarithm of what those at given times multiply its mean by
        for each in jumps:
            size = _size(each)
            growth = _mean_growth(size)
            if each.times is not None:
                self.kinds.append((Arrivals.at(each.times, self.span), size))
                count = len(mesh.knots_at(mesh.through(dates), each.times))
                self.fixed_growth += count * math.log1p(growth)
            elif isinstance(each.rate, float):
                edges, heights = np.array([0.0, self.span]), np.array([each.rate])
                self.kinds += [
                    (arrivals, law) for _, arrivals, law in scheduled(edges, heights, size)
                ]
                self.compensator += each.rate * growth

    def _applied(self, step: Step, effect: Advance, row: int, clock: int | None = None) -> Step:
        if not self.kinds:
            return step
        terms, timed = np.array([float(row)]), clock is not None or len(self._dates) > 1
        sources = [Source(arrivals, size, (effect, terms)) for arrivals, size in self.kinds]
        return replace(
            step, events=(*step.events, JumpEvents(sources, self.span, clock, timed=timed))
        )

    @property
    def count(self) -> float:
        """In a path, in the mean."""
        return sum(arrivals.mean for arrivals, _ in self.kinds)

    def listed(self, rng: np.random.Generator, paths: int) -> Listed:
        """For a model that has a driver of its own."""
        parts, weights = [], np.ones(paths)
        for arrivals, size in self.kinds:
            kind, mean = arrivals.kind, arrivals.mean
            if kind.timing == FIXED:
                knots = mesh.knots_at(mesh.through(self._dates), kind.edges)
                counts = np.full(paths, len(knots))
                times = np.tile(kind.edges[: len(knots)] / self.span, paths)
            else:
                counts = rng.poisson(mean, paths)
                times = 1 - rng.random(counts.sum())
                weights *= math.exp(mean * (1 - 1 / kind.boost)) / kind.boost**counts
            sizes = size.at(rng.standard_normal(len(times)))
            parts.append((np.arange(paths).repeat(counts), times, sizes))
        owners, times, sizes = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((times, owners))
        return Listed(owners[order], times[order], sizes[order], weights)

    def in_pieces(self, step: Step) -> Step:
        """For a step on symbols with the price in row 0, which is watched between dates too."""
        return self._applied(clocked(step), _scale, 0, len(step.start))

    def scaling(self, step: Step) -> Step:
        """For a step with the price in row 0."""
        return self._applied(step, _scale, 0)

    def shifting(self, step: Step, row: int) -> Step:
        """For a step with a term of the log price in this row."""
        return self._applied(step, _shift, row)
