"""Heston's barriers, Asians and lookbacks, watched all the time, for any parameters.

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
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats, Words, kernel
from umlmc.numerics.lanes import LANES, aligned, seed_lanes
from umlmc.numerics.normals import fill_normals
from umlmc.sde import mesh
from umlmc.sde.driver import Stages
from umlmc.sde.forms.heston_payoffs import (
    BULGE,
    CHANGE,
    CLOCK,
    EARLY,
    FACTORS,
    JUMP,
    SLOPE,
    WITH_JUMPS,
    WORST,
    payoff,
    watch,
)
from umlmc.sde.jumps.prices import Listed, PriceJumps
from umlmc.sde.legs import Legs
from umlmc.sde.payoffs import Named
from umlmc.sde.stages import Payoff, Step, Timing, call_advance, call_evaluate
from umlmc.sde.steps import halving
from umlmc.sde.steps.cir import Variance
from umlmc.sde.steps.squares import trapezoid

_BLOCK, _TILE = 2**9, 2**14  # steps of a path, and steps of all paths, that are in memory at once
_LEAST_PATHS = 32  # in a tile, if there are so many
_MOST_JUMPS = 2**18  # of a tile's paths
_JUMPS_RATE = 1.5
_MOST_REVERSION = 2.0  # κh, beyond which the ends of a step say little of its clock
_LEAST_SIGMA = 1e-6  # of √V. Below it V is as good as fixed, and ρ/σ would magnify rounding


class _Model(NamedTuple):
    v0: float
    variance: Variance
    rate: float
    rho: float
    has_extremes: bool
    has_barrier: bool
    jumps: PriceJumps | None
    side: float  # +1 if the option minds how low the price goes, and −1 if how high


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
def _advance(address: int, x: Floats, w: Floats, h: float, p: Floats) -> None:
    call_advance(address, (x, w, 0.0, h, 0, p))


@kernel
def _evaluate(address: int, x: Floats, t: float, terms: Floats, out: Floats) -> None:
    call_evaluate(address, (x, t, terms, out))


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
    """Some paths at one level, or at two. The coarse leg comes first."""

    def __init__(
        self, model: _Model, tables: Floats, stages: Stages, legs: Legs, points: Floats
    ) -> None:
        """`points` are quasi-random normals, for V and for the other motion in turn."""
        self._model, self._tables, self._stages, self._points = model, tables, stages, points
        self._strides = [2, 1] if len(legs.levels) == 2 else [1]
        self._paths, fine = points.shape[1], 1 << int(legs.levels[-1])
        self._h, self._steps = float(stages.mesh.knots[-1]) / fine, min(fine, _BLOCK)
        self._blocks = fine // self._steps
        self._seed = None  # of V's own generators, if it has to be drawn twice
        if self._blocks > 1:
            words = _normals(stages.noise.state, 4).view(np.uint64)
            self._seed = seed_lanes(np.random.default_rng(words))
        self.jumps = None
        if model.jumps:
            words = _normals(stages.noise.state, 4).view(np.uint64)
            self.jumps = model.jumps.listed(np.random.default_rng(words), self._paths)

    def _variances(self) -> Iterator[tuple[list[Floats], list[Floats], Floats]]:
        """For each block: V and the clock on each leg, and V's normals. The same on every call."""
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
            start, legs = values[-1], [np.ascontiguousarray(values[::k]) for k in self._strides]
            clocks = [np.empty(leg.shape) for leg in legs]
            for leg, clock, k in zip(legs, clocks, self._strides, strict=True):
                _integrate(leg, kappa, theta, k * self._h, clock)
            yield legs, clocks, z

    def _top(self, steps: int) -> Floats:
        """The other motion's normals, for the whole horizon. A barrier integrates out the last."""
        z = _nodes(self._stages.noise.state, steps, self._points[1::2])
        if self._model.has_barrier:
            z[-1] = 0
        return z

    def _totals(self) -> list[tuple[Floats, Floats]]:
        """For each leg, its whole clock, and how far the other motion moves in each block."""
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
        step, state, rho = self._stages.step, self._stages.noise.state, self._model.rho
        x = np.empty((len(self._strides), len(step.start), self._paths))
        x[:] = step.start[:, None]
        factors = WITH_JUMPS if self.jumps else FACTORS
        if self.jumps:  # the path starts from where any at t = 0 leave it
            at_start = self.jumps.sizes * (self.jumps.times == 0)
            moves = np.bincount(self.jumps.paths, at_start, self._paths)
            x[:, 0], x[:, 1] = x[:, 0] * np.exp(moves), x[:, 1] + moves
        totals = self._totals() if self._blocks > 1 else None
        for block, (values, clocks, own) in enumerate(self._variances()):
            z = _nodes(state, self._steps, self._points[:0]) if totals else self._top(self._steps)
            lows = _normals(state, self._steps * self._model.has_extremes, self._paths)
            for leg, stride in enumerate(self._strides):
                h, w = stride * self._h, np.empty((self._steps // stride, factors, self._paths))
                if self.jumps:
                    _gather(self.jumps, self._model.side, self._blocks * len(w), block * len(w), w)
                other = _motion(clocks[leg], z[::stride], totals[leg][1][block] if totals else None)
                _changes(values[leg], clocks[leg], other, self._terms(h), w)
                whole = totals[leg][0] if totals else clocks[leg][-1]
                w[:, SLOPE] = w[:, CLOCK] * np.sqrt((1 - rho * rho) / (whole + 1e-300))
                if len(lows):
                    w[:, EARLY : EARLY + stride] = lows.reshape(-1, stride, self._paths)
                if stride == 2:
                    w[:, BULGE] = rho * own[:, halving.BULGE] + math.sqrt(1 - rho * rho) * z[1::2]
                    _advance(step.paired, x[leg], w, h, step.paired_parameters)
                else:
                    _advance(step.advance, x[leg], w, h, step.parameters)
        return x


def _simulate(
    model: _Model, tables: Floats, stages: Stages, legs: Legs, fold: int, out: Floats
) -> None:
    """As `driver.simulate`."""
    paying, points, size = stages.payoff, stages.noise.points, out.shape[2]
    points = points if len(points) else np.empty((0, size))
    widest, horizon = max(_TILE >> int(legs.levels[-1]), _LEAST_PATHS), float(stages.mesh.knots[-1])
    if model.jumps:
        widest = min(widest, max(int(_MOST_JUMPS / (1 + model.jumps.count)), 1))
    out[:] = 0
    for first in [*range(0, size, widest)] * fold:
        columns = slice(first, first + widest)
        tile = _Tile(model, tables, stages, legs, points[:, columns])
        states = tile.final_states()
        paid = np.empty((1, states.shape[2]))
        for x, share in zip(states, legs.mix[0], strict=True):
            _evaluate(paying.pay, x, horizon, paying.terms, paid)
            out[0, :, columns] += (share * tile.jumps.weights if tile.jumps else share) * paid


def stages(
    named: Named,
    v0: float,
    variance: Variance,
    rate: float,
    rho: float,
    jumps: PriceJumps | None = None,
) -> tuple[Step, Payoff]:
    (kappa, theta, sigma), x0 = variance, named.contract.x0
    least = _LEAST_SIGMA * math.sqrt(max(v0, theta, 1e-12))
    if sigma < least:
        variance, rho = (kappa, theta, least), 0.0
    has_barrier = named.has_wall
    has_extremes, side = named.style != "asian-", named.side if has_barrier else named.contract.sign
    model = _Model(v0, variance, rate, rho, has_extremes, has_barrier, jumps, side)
    timing = Timing(
        mesh.through(named.dates),
        math.ceil(math.log2(max(kappa * named.dates[-1] / _MOST_REVERSION, 1))),
        simulate=partial(_simulate, model, halving.parameters(variance)),
    )
    (paid, seen), (fine, coarse) = (
        payoff(named),
        (watch(named, c, bool(jumps)) for c in (False, True)),
    )
    # It is 2 in the end. Where V keeps near zero, that takes many levels to show.
    usual_rate = _JUMPS_RATE if jumps and has_extremes else 1.6
    step = Step(
        fine.kernel,
        fine.parameters([]),
        (x0, math.log(x0), 0.0, seen),
        factors=2,
        paired=(coarse.kernel, coarse.parameters([])),
        variance_rate=1.0 if has_barrier and abs(rho) == 1 else usual_rate,
        slow_because="With ρ = ±1 the price has no noise of its own to smooth the barrier.",
        weight=10,
        timing=lambda _: timing,
        takes_tilt=False,
    )
    return step, paid
