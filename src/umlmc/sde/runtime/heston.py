"""Heston's barriers, Asians and lookbacks, monitored continuously, for any parameters.

V is exact on the mesh. Given V, log S is a known function of it, plus a Brownian motion that runs
on the clock ∫V dt. The two levels have slightly different clocks. If each scaled the same
increments, their prices would drift √h apart. So each builds its own motion from the whole horizon
down, by halves, with the same normals, which keeps them within about h (Lévy's construction).

That needs the whole clock first, so this has its own driver. A deep level draws V twice, a block at
a time, and keeps only each block's total.

Jumps come at the end of their step. That moves an extreme by √h, on the share √h of paths that have
it in such a step, so β is 3/2.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats, Ints, Words, kernel
from umlmc.numerics.lanes import LANES, aligned, seed_lanes
from umlmc.numerics.normals import fill_normals
from umlmc.sde import mesh
from umlmc.sde.analysis.jumps import PriceJump
from umlmc.sde.kernels.binding import Compiled, Routine, advance, evaluate
from umlmc.sde.mesh import Timing
from umlmc.sde.runtime.coupled import CoupledPaths
from umlmc.sde.runtime.driver import Stages
from umlmc.sde.runtime.jumps.events import scheduled
from umlmc.sde.schemes.forms import halving
from umlmc.sde.schemes.forms.chi_squared import trapezoid
from umlmc.sde.schemes.forms.heston import (
    BULGE,
    CHANGE,
    CLOCK,
    EARLY,
    FACTORS,
    JUMP,
    LOG_PRICE,
    SLOPE,
    WITH_JUMPS,
    WORST,
    Path,
)

_BLOCK, _TILE = 2**9, 2**14  # steps of a path, and steps of all paths, that are in memory at once
_LEAST_PATHS = 32  # in a tile, if there are so many
_MOST_JUMPS = 2**18  # of a tile's paths
_MOST_REVERSION = 2.0  # κh, beyond which the ends of a step say little of its clock


class Listed(NamedTuple):
    """The jumps of some paths, in order of path and then of time."""

    paths: Ints
    times: Floats  # as shares of the horizon
    sizes: Floats  # in log S
    weights: Floats  # of each path, if a rare kind is drawn more often than it comes


class _Jumps:
    def __init__(self, jumps: Sequence[PriceJump], horizon: float) -> None:
        whole, self._fixed, self._random = mesh.through(np.array([horizon])), [], []
        for kind, rate, growth in jumps:
            if kind.times is not None:
                times = kind.times[: len(mesh.knots_at(whole, kind.times))] / horizon
                self._fixed.append((times, kind.law, growth))
            else:
                bands = scheduled(whole.knots, np.array([rate]), kind.law)
                self._random += [(arrivals, law, growth) for _, arrivals, law in bands]
        self.count = sum(len(times) for times, _, _ in self._fixed)
        self.count += math.ceil(sum(arrivals.mean for arrivals, _, _ in self._random))

    def listed(self, rng: np.random.Generator, paths: int) -> Listed:
        weights, each = np.ones(paths), []
        for times, law, growth in self._fixed:
            each.append((np.full(paths, len(times)), np.tile(times, paths), law, growth))
        for arrivals, law, growth in self._random:
            counts, boost = rng.poisson(arrivals.mean, paths), arrivals.kind.boost
            weights *= math.exp(arrivals.mean * (1 - 1 / boost)) / boost**counts
            each.append((counts, 1 - rng.random(counts.sum()), law, growth))
        parts = [(np.empty(0, np.int64), np.empty(0), np.empty(0))]
        for counts, times, law, growth in each:
            # A price that falls to 0 is given a logarithm that can still be added to.
            factors = np.maximum(1 + growth(law.at(rng.standard_normal(len(times)))), 1e-100)
            parts.append((np.arange(paths).repeat(counts), times, np.log(factors)))
        owners, times, sizes = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((times, owners))
        return Listed(owners[order], times[order], sizes[order], weights)


@kernel
def _wander(clock: Floats, z: Floats, path: Floats) -> None:
    """A Brownian motion at the times of `clock`, given its ends. z[k] places path[k]."""
    gap = (len(clock) - 1) // 2
    while gap:
        for k in range(gap, len(clock), 2 * gap):
            early, now, late = clock[k - gap], clock[k], clock[k + gap]
            before, here, after, normal = path[k - gap], path[k], path[k + gap], z[k]
            for i in range(len(here)):
                share = (now[i] - early[i]) / (late[i] - early[i] + 1e-300)
                spread = math.sqrt(share * (late[i] - now[i]))
                here[i] = before[i] + share * (after[i] - before[i]) + spread * normal[i]
        gap //= 2


@kernel
def _integrate(values: Floats, kappa: float, theta: float, h: float, clock: Floats) -> None:
    weight, rest = trapezoid(kappa, theta, h)
    for i in range(clock.shape[1]):
        clock[0, i] = 0
    for k in range(len(clock) - 1):
        for i in range(clock.shape[1]):
            clock[k + 1, i] = clock[k, i] + (weight * (values[k, i] + values[k + 1, i]) + rest)


@kernel
def _changes(values: Floats, clock: Floats, other: Floats, terms: Floats, w: Floats) -> None:
    """V's own equation gives the part of log S that its noise drives."""
    trend, leverage, pull, share = terms[0], terms[1], terms[2], terms[3]
    for k in range(len(w)):
        change, area = w[k, CHANGE], w[k, CLOCK]
        for i in range(len(area)):
            area[i] = clock[k + 1, i] - clock[k, i]
        for i in range(len(area)):
            driven = leverage * (values[k + 1, i] - values[k, i]) + pull * area[i]
            change[i] = trend + driven + share * (other[k + 1, i] - other[k, i])


@kernel
def _advance(routine: Routine, numbers: Floats, x: Floats, w: Floats, h: float) -> None:
    advance(routine, numbers, x, w, 0.0, h, 0)


@kernel
def _evaluate(routine: Routine, numbers: Floats, x: Floats, out: Floats) -> None:
    evaluate(routine, numbers, x, out)


def _normals(state: Words, *shape: int) -> Floats:
    size = math.prod(shape)
    space = aligned(size + LANES)
    fill_normals(state, space, size, 1.0)
    return space[:size].reshape(shape)


def _nodes(state: Words, steps: int, points: Floats) -> Floats:
    """Normals for `_wander`, the last for its end. The longest scales take `points`, in order."""
    z = _normals(state, steps + 1, points.shape[1])
    if len(points):
        z[-1] = points[0]
    count = 1
    while 2 * count <= min(len(points), steps):
        z[steps // (2 * count) :: steps // count] = points[count : 2 * count]
        count *= 2
    return z


def _motion(clock: Floats, z: Floats, end: Floats | None = None) -> Floats:
    path = np.empty(clock.shape)
    path[0], path[-1] = 0, np.sqrt(clock[-1]) * z[-1] if end is None else end
    _wander(clock, np.ascontiguousarray(z), path)
    return path


def _gather(jumps: Listed, side: float, steps: int, first: int, w: Floats) -> None:
    """Write the jumps of a path of so many `steps` into w, which has those from `first` on."""
    index = np.minimum(np.ceil(jumps.times * steps).astype(int), steps) - 1 - first
    own = (index >= 0) & (index < len(w))
    index, paths, sizes = index[own], jumps.paths[own], jumps.sizes[own]
    opens = np.append(True, (np.diff(index) != 0) | (np.diff(paths) != 0))[: len(index)]
    starts, sums = np.flatnonzero(opens), sizes.cumsum()
    sums -= (sums - sizes)[starts][opens.cumsum() - 1]
    w[:, JUMP:] = 0
    w[index[starts], JUMP, paths[starts]] = np.add.reduceat(sizes, starts)
    w[index[starts], WORST, paths[starts]] = side * np.minimum.reduceat(side * sums, starts)


class _Tile:
    """Some paths at one level, or at two. The coarse coupled path comes first."""

    def __init__(
        self, driver: "Driver", stages: Stages, coupled: CoupledPaths, points: Floats
    ) -> None:
        """`points` are quasi-random normals, for V and for the other motion in turn."""
        self._model, self._tables, self._log_price = driver.path, driver.tables, driver.log_price
        self._stages, self._points = stages, points
        self._strides = [2, 1] if len(coupled.levels) == 2 else [1]
        self._paths, fine = points.shape[1], 1 << int(coupled.levels[-1])
        self._h, self._steps = float(stages.mesh.knots[-1]) / fine, min(fine, _BLOCK)
        self._blocks = fine // self._steps
        self._seed = None  # of V's own generators, if it has to be drawn twice
        if self._blocks > 1:
            words = _normals(stages.noise.state, 4).view(np.uint64)
            self._seed = seed_lanes(np.random.default_rng(words))
        self.jumps = None
        if driver.jumps:
            words = _normals(stages.noise.state, 4).view(np.uint64)
            self.jumps = driver.jumps.listed(np.random.default_rng(words), self._paths)

    def _variances(self) -> Iterator[tuple[list[Floats], list[Floats], Floats]]:
        """For each block: each path's V and clock, and V's normals. Every call gives the same."""
        state = self._stages.noise.state if self._seed is None else self._seed.copy()
        (kappa, theta, _), stride = self._model.variance, self._strides[0]
        steps, start = self._steps // stride, np.full(self._paths, self._model.v0)
        for _ in range(self._blocks):
            kinds = halving.WITH_MIDDLE if stride == 2 else halving.ENDS
            z, values = (
                _normals(state, steps, kinds, self._paths),
                np.empty((self._steps + 1, self._paths)),
            )
            if len(self._points) and self._blocks == 1:
                even = np.arange(steps + 1.0)[:, None].repeat(self._paths, axis=1)
                z[:, 0] = np.diff(_motion(even, _nodes(state, steps, self._points[::2])), axis=0)
            values[0] = start
            halving.draw(z, stride * self._h, self._tables, values, np.empty((2, self._paths)))
            start, coupled = values[-1], [np.ascontiguousarray(values[::k]) for k in self._strides]
            clocks = [np.empty(path.shape) for path in coupled]
            for path, clock, k in zip(coupled, clocks, self._strides, strict=True):
                _integrate(path, kappa, theta, k * self._h, clock)
            yield coupled, clocks, z

    def _top(self, steps: int) -> Floats:
        """The other motion's normals, for the whole horizon. A barrier integrates out the last."""
        z = _nodes(self._stages.noise.state, steps, self._points[1::2])
        if self._model.has_barrier:
            z[-1] = 0
        return z

    def _totals(self) -> list[tuple[Floats, Floats]]:
        """For each path, its whole clock, and how far the other motion moves in each block."""
        ends = np.array([[clock[-1] for clock in clocks] for _, clocks, _ in self._variances()])
        clocks = np.pad(ends.cumsum(axis=0), ((1, 0), (0, 0), (0, 0))).swapaxes(0, 1).copy()
        z = self._top(self._blocks)
        return [(clock[-1], np.diff(_motion(clock, z), axis=0)) for clock in clocks]

    def _terms(self, h: float) -> Floats:
        _, (kappa, theta, sigma), rate, rho = self._model[:4]
        leverage, share = rho / sigma, math.sqrt(1 - rho * rho)
        return np.array(
            [(rate - leverage * kappa * theta) * h, leverage, leverage * kappa - 0.5, share]
        )

    def final_states(self) -> Floats:
        kernels, state, rho = self._stages.kernels, self._stages.noise.state, self._model.rho
        x = np.empty((len(self._strides), len(kernels.start), self._paths))
        x[:] = kernels.start[:, None]
        factors = WITH_JUMPS if self.jumps else FACTORS
        if self.jumps:  # the path starts from where any at t = 0 leave it
            at_start = self.jumps.sizes * (self.jumps.times == 0)
            moves = np.bincount(self.jumps.paths, at_start, self._paths)
            x[:, 0] *= np.exp(moves)
            x[:, self._log_price] += moves
        totals = self._totals() if self._blocks > 1 else None
        for block, (values, clocks, own) in enumerate(self._variances()):
            z = _nodes(state, self._steps, self._points[:0]) if totals else self._top(self._steps)
            lows = _normals(state, self._steps * bool(self._model.side), self._paths)
            for which, stride in enumerate(self._strides):
                h, w = stride * self._h, np.empty((self._steps // stride, factors, self._paths))
                if self.jumps:
                    _gather(
                        self.jumps, self._model.side or 1, self._blocks * len(w), block * len(w), w
                    )
                other = _motion(
                    clocks[which], z[::stride], totals[which][1][block] if totals else None
                )
                _changes(values[which], clocks[which], other, self._terms(h), w)
                whole = totals[which][0] if totals else clocks[which][-1]
                w[:, SLOPE] = w[:, CLOCK] * np.sqrt((1 - rho * rho) / (whole + 1e-300))
                if len(lows):
                    w[:, EARLY : EARLY + stride] = lows.reshape(-1, stride, self._paths)
                if stride == 2:
                    w[:, BULGE] = rho * own[:, halving.BULGE] + math.sqrt(1 - rho * rho) * z[1::2]
                step = kernels.coarse_step if stride == 2 else kernels.step
                _advance(step, kernels.numbers, x[which], w, h)
        return x


class Driver:
    def __init__(self, compiled: Compiled, jumps: Sequence[PriceJump], dates: Floats) -> None:
        path: Path = compiled.scheme.heston
        self.path, self.tables = path, halving.parameters(path.variance)
        self.log_price = compiled.row(LOG_PRICE)
        self.jumps = _Jumps(jumps, float(dates[-1])) if jumps else None
        level = math.ceil(math.log2(max(path.variance[0] * dates[-1] / _MOST_REVERSION, 1)))
        self.timing = Timing(mesh.through(dates), level)

    def simulate(self, stages: Stages, coupled: CoupledPaths, fold: int, out: Floats) -> None:
        """As `driver.simulate`."""
        kernels, points, (_, outputs, size) = stages.kernels, stages.noise.points, out.shape
        points = points if len(points) else np.empty((0, size))
        widest = max(_TILE >> int(coupled.levels[-1]), _LEAST_PATHS)
        if self.jumps:
            widest = min(widest, max(_MOST_JUMPS // (1 + self.jumps.count), 1))
        out[:] = 0
        for first in [*range(0, size, widest)] * fold:
            columns = slice(first, first + widest)
            tile = _Tile(self, stages, coupled, points[:, columns])
            states = tile.final_states()
            paid = np.empty((outputs, states.shape[2]))
            for x, share in zip(states, coupled.mix[0], strict=True):
                _evaluate(kernels.pay, kernels.numbers, x, paid)
                out[0, :, columns] += (share * tile.jumps.weights if tile.jumps else share) * paid
