"""Solve Kolmogorov's backward equation for the mean of a payoff and of its square.

    ∂u/∂t + drift u′ + diffusion² u″/2 + Σ rate (E u(x after a jump) − u) = 0

Space has spectral elements, which stretch with a wall that moves. Time has the implicit Euler
scheme, extrapolated to a high order, with the jumps explicit. Degree, order, steps and domain are
all raised together until two solutions agree. Their difference is the `doubt`: it is about the
error of the coarser, and the finer is returned.
"""

import math
from bisect import bisect
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from generated.pde.elements import Elements
from generated.pde.equation import Date
from generated.pde.leaps import landing

AGREEMENT = 2e-6  # of the payoff's deviation: a fiftieth of the tightest tolerance that is asked
SLOPE_AGREEMENT = 1e-5  # likewise, of the deviation over the state's
_GROWTH = 0.35  # of an element's width with its distance from the core
_LIFETIMES = 32  # of the longest mean time to exit, after which next to no path is left
_EXTREMES = [1e-11, 1e-6, 0.01, 0.5, 0.99, 1 - 1e-6, 1 - 1e-11]


class Resolution(NamedTuple):
    degree: int
    order: int  # in time
    steps: float  # for a unit of effort
    width: float  # of an element in the core, over the spread
    reach: float  # over the equation's
    values: int  # of a random parameter


RESOLUTIONS = (
    Resolution(6, 5, 1.0, 0.8, 1.0, 4),
    Resolution(8, 6, 1.5, 0.8, 1.2, 5),
    Resolution(9, 6, 3.0, 0.55, 1.5, 7),
    Resolution(10, 6, 6.0, 0.35, 2.0, 9),
)


class Reference(NamedTuple):
    value: float
    doubt: float
    slope: float  # in x0
    slope_doubt: float
    deviation: float  # of the payoff


@cache
def _extrapolation(order):
    """Weights of the results of 1, 2, … `order` substeps, which give the limit of small ones."""
    counts = range(1, order + 1)
    return [math.prod(n / (n - other) for other in counts if other != n) for n in counts]


def _median(x0):
    return x0.median() if hasattr(x0, "pdf") else x0


def _place(wall, t):
    return wall.place(t) if callable(wall.place) else wall.place


def _edges(equation, ends, resolution):
    """Even in the core, wider with the distance from it, and with an edge on each break."""
    low, high = equation.core
    width = resolution.width * min(equation.spread, (high - low) / 8)
    knee = width / _GROWTH

    def count(x):
        outside = x - np.clip(x, low, high)
        return (x - outside - low) / width + np.arcsinh(outside / knee) / _GROWTH

    def place(n):
        outside = n - np.clip(n, 0, (high - low) / width)
        return low + (n - outside) * width + knee * np.sinh(outside * _GROWTH)

    fixed, apart = [ends[0]], 1e-6 * width  # a thinner element would only add rounding
    for point in sorted(equation.breaks):
        if fixed[-1] + apart < point < ends[1] - apart:
            fixed.append(point)
    edges = []
    for left, right in pairwise([*fixed, ends[1]]):
        first, last = count(left), count(right)
        edges += [left, *place(np.linspace(first, last, math.ceil(last - first) + 1)[1:-1])]
    return np.array([*edges, ends[1]])


class _Solver:
    """One equation at one resolution.

    A solution has a row for each node. Its columns are the mean and the mean square of what is
    paid, the same for what is paid on exit alone, and the chance of lasting to the horizon. Only
    dates need the last three, which are left out if there are none.
    """

    def __init__(self, equation, resolution):
        self.equation, self.resolution = equation, resolution
        self.walls = equation.lower, equation.upper
        self.moves = any(wall and callable(wall.place) for wall in self.walls)
        self.far = [
            near + resolution.reach * (far - near)
            for near, far in zip(equation.core, equation.reach, strict=True)
        ]
        ends = self.ends(equation.horizon)
        self.elements = Elements(_edges(equation, ends, resolution), resolution.degree)
        x, edges = self.elements.nodes, self.elements.edges
        self.along = (x - ends[0]) / (ends[1] - ends[0])
        # An end that is no wall has no condition for a drift towards it, so that fades there.
        self.fade, self.outward = np.ones(len(x)), np.sign(x - edges[len(edges) // 2])
        self.on_walls, self.absorbing = [], [-math.inf, math.inf]
        for end, wall, inner in zip((0, -1), self.walls, edges[[1, -2]], strict=True):
            if wall is None:
                self.fade *= 1 - np.clip((x - inner) / (x[end] - inner), 0, 1) ** 2
            elif wall.absorbs:
                self.absorbing[end] = x[end]
                if self._is_reached(x[end], inward=inner - x[end]):
                    self.on_walls.append(end)
        self.columns, self._landings = 5 if equation.dates else 2, {}
        self.pin(0.0)

    def pin(self, t):
        """Choose the nodes that absorb at this time."""
        x, pinned = self.elements.nodes, np.zeros(len(self.along), bool)
        pinned[self.on_walls] = True
        low, high = self.equation.within(t)
        if low > x[0]:
            pinned[: np.argmin(np.abs(x - low)) + 1] = True
        if high < x[-1]:
            pinned[np.argmin(np.abs(x - high)) :] = True
        self.pinned, self._factored = np.flatnonzero(pinned), (None, None)

    def _is_reached(self, wall, inward):
        """Without a jump."""
        return (
            self.equation.diffusion(0.0, wall) != 0 or self.equation.drift(0.0, wall) * inward < 0
        )

    def ends(self, t):
        return [_place(w, t) if w else far for w, far in zip(self.walls, self.far, strict=True)]

    def nodes(self, t):
        if not self.moves:
            return self.elements.nodes
        low, high = self.ends(t)
        return low + (high - low) * self.along

    def stretch(self, t):
        return np.ptp(self.ends(t)) / np.ptp(self.elements.edges) if self.moves else 1.0

    def coefficients(self, t):
        """Of u′ and u″, in the frame of the nodes."""
        x, stretch = self.nodes(t), self.stretch(t)
        drift = self.equation.drift(t, x)
        drift = np.where(drift * self.outward > 0, drift * self.fade, drift)
        if self.moves:
            moment = 1e-5 * self.equation.horizon
            drift -= (self.nodes(t + moment) - self.nodes(t - moment)) / (2 * moment)
        diffusion = self.equation.diffusion(t, x) / stretch
        return drift / stretch, diffusion * diffusion / 2 + np.zeros(len(x))

    def implicit(self, t, h, known):
        """Solve (1 − hL)u = known, where L is 0 on the absorbing walls."""
        first, second = self.coefficients(t)
        key, degree = (h, first.tobytes(), second.tobytes()), self.elements.degree
        if key != self._factored[0]:
            band = np.zeros((len(first), 3 * degree + 1))
            band[:, degree:] = (-h * first)[:, None] * self.elements.first
            band[:, degree:] -= (h * second)[:, None] * self.elements.second
            band[self.pinned] = 0
            band[:, 2 * degree] += 1
            self._factored = key, dgbtrf(band.T, degree, degree, overwrite_ab=True)  # transposed
        factors, pivots, _ = self._factored[1]
        return dgbtrs(factors, degree, degree, known, pivots, trans=1)[0]

    def exits(self, t, x):
        paid = self.equation.on_exit(t, x) + np.zeros(len(x))
        square = paid * paid
        return np.array([paid, square, paid, square, 0 * paid][: self.columns]).T

    def after_jump(self, leap, t, u):
        key = id(leap), bisect(leap.switches, t)
        if key not in self._landings:
            breaks = self.equation.exit_breaks
            self._landings[key] = landing(leap, t, self.elements, self.absorbing, breaks)
        lands = self._landings[key]
        if not len(lands.beyond):
            return lands.inside @ u
        return lands.inside @ u + lands.chances @ self.exits(t, lands.beyond)

    def euler(self, u, h, later, earlier):
        x, known = self.nodes(earlier), u.copy()
        for leap in self.equation.leaps:
            if leap.rate and (rate := np.reshape(leap.rate(later, x), (-1, 1))).any():
                known += h * rate * (self.after_jump(leap, later, u) - u)
        if len(self.pinned):
            known[self.pinned] = self.exits(earlier, x[self.pinned])
        return self.implicit(earlier, h, known)

    def steps(self, start, end):
        """More where paths move far or jump often, or the coefficients curve in time."""
        equation, length = self.equation, end - start
        x, half = self.elements.nodes, start + length / 2
        jumps = length * sum(np.max(leap.rate(half, x)) for leap in equation.leaps if leap.rate)
        core = (equation.core[0] <= x) & (x <= equation.core[1])
        early, middle, late = (
            np.array(self.coefficients(start + share * length))[:, core]
            for share in (0.1, 0.5, 0.9)
        )
        units = length / equation.spread ** np.array([1, 2])
        pushed, diffused = np.abs(middle).mean(axis=1) * units
        curved = np.abs(early - 2 * middle + late).mean(axis=1) @ units
        effort = 2 * length / equation.horizon + pushed + math.sqrt(diffused)
        effort += 4 * curved ** (1 / self.resolution.order)
        if equation.horizon == math.inf:  # its long stretches have only slow decay to follow
            effort = 2 + (effort if end <= max(equation.times, default=0.0) else 0.0)
        return math.ceil(self.resolution.steps * (effort + jumps / 3))

    def across(self, u, start, end):
        """From `end` back to `start`, between which the coefficients are smooth in time."""
        margin = 1e-9 * (end - start) + 16 * math.ulp(end)  # they may jump on either

        def inside(t):
            return min(max(t, start + margin), end - margin)

        self.pin((start + end) / 2)
        u, steps = u.copy(), self.steps(start, end)
        u[self.pinned] = self.exits(inside(end), self.nodes(end)[self.pinned])
        length = (end - start) / steps
        for step in range(steps):
            t, change = end - step * length, np.zeros_like(u)
            for count, weight in enumerate(_extrapolation(self.resolution.order), 1):
                v, h = u, length / count
                for k in range(count):
                    v = self.euler(v, h, inside(t - k * h), inside(t - (k + 1) * h))
                change += weight * (v - u)
            u = u + change
        return u

    def on_date(self, date, u):
        points, projection = self.elements.projection(self.equation.payoff_breaks)
        paid, alive = (np.array([f(x) for x in points.tolist()], float) for f in date[1:])
        mean, square, left, left_square, lasts = (self.elements.at(points) @ u).T
        more, more_square = alive * (mean - left), alive * (square - left_square)
        mean = left + paid * lasts + more
        square = left_square + paid * paid * lasts + 2 * paid * more + more_square
        return projection @ np.column_stack([mean, square, left, left_square, lasts])

    def knots(self):
        equation = self.equation
        times = [*equation.times, *(date.time for date in equation.dates)]
        times += [t for leap in equation.leaps for t in (*leap.times, *leap.switches)]
        if equation.horizon < math.inf:
            return sorted({0.0, equation.horizon, *(t for t in times if 0 < t < equation.horizon)})
        # So long a step solves Lu = −1, for the mean time to exit.
        forever, known = 1e30, np.ones((len(self.along), 1))
        known[self.pinned] = 0
        lifetimes = self.implicit(0.0, forever, forever * known)
        knots = [0.0, (self.elements.at([_median(equation.x0)]) @ lifetimes).item() / 2]
        # It grows with the resolution, so the doubt shows if jumps make lives much longer.
        last = max(times, default=0.0) + _LIFETIMES * self.resolution.reach * lifetimes.max()
        while knots[-1] < last:
            knots.append(min(2 * knots[-1], last))
        return sorted({*knots, *times})

    def at_start(self, u):
        """The mean, its slope and the mean square."""
        x0 = self.equation.x0
        if hasattr(x0, "pdf"):
            points, weights = self.elements.quadrature(x0.ppf(_EXTREMES))
            weights = weights * x0.pdf(points)
            weights /= weights.sum()
        else:
            points, weights = np.array([x0]), np.ones(1)
        if self.moves:
            points = self.elements.edges[0] + (points - self.ends(0.0)[0]) / self.stretch(0.0)
        mean, square = weights @ (self.elements.at(points) @ u[:, :2])
        slope = weights @ (self.elements.at(points, slope=True) @ u[:, 0]) / self.stretch(0.0)
        return np.array([mean, slope, square])

    def solve(self):
        equation, knots = self.equation, self.knots()
        unpaid = np.tile([0.0, 0.0, 0.0, 0.0, 1.0], (len(self.along), 1))
        u = self.on_date(Date(knots[-1], equation.payoff), unpaid)[:, : self.columns]
        for start, end in reversed(list(pairwise(knots))):
            for date in equation.dates:
                if date.time == end:
                    u = self.on_date(date, u)
            for leap in reversed(equation.leaps):
                if end in leap.times:
                    u = self.after_jump(leap, end, u)
            u = self.across(u, start, end)
        return self.at_start(u)


def moments(equation, resolution):
    if equation.parameter is None:
        return _Solver(equation, resolution).solve()
    return sum(
        weight * _Solver(replace(equation, **equation.given(value)), resolution).solve()
        for value, weight in equation.parameter(resolution.values)
    )


def solve(equation):
    coarse = moments(equation, RESOLUTIONS[0])
    for resolution in RESOLUTIONS[1:]:
        fine = moments(equation, resolution)
        doubt, slope_doubt, _ = np.abs(fine - coarse).tolist()
        value, slope, square = fine.tolist()
        deviation = math.sqrt(max(square - value * value, 0.0))
        settled = slope_doubt * equation.spread <= SLOPE_AGREEMENT * deviation
        if equation.enough is not None:
            if doubt <= equation.enough:
                break
        elif settled and doubt <= AGREEMENT * deviation:
            break
        coarse = fine
    return Reference(value, doubt, slope, slope_doubt, deviation)
