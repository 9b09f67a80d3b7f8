"""A few thresholds, and what the chances of exceeding them say of a quantile and its shortfall.

The interval is Woodruff's: the thresholds whose chance cannot be told from that of the tail. It
needs no density, and so holds at an atom and across a gap too.
"""

from typing import Any, NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.numerics.student import half_width
from umlmc.solvers.covariance import Derived
from umlmc.solvers.intervals import Interval, freedom_of
from umlmc.solvers.quantiles.scouting import Sketch
from umlmc.solvers.result import Result

SPACING = 1.3  # of the thresholds, in errors of the guess, so that eight reach 4.5 either way
_THRESHOLDS = 8
_MOST_ATOMS, _ATOM_REACH = 3, 12  # that get thresholds, and from how many errors away
_HAIR = 2.0**-40  # of an atom's value, within which two computations of it agree
_EXCESS_WEIGHT = 1 / 16  # over the tail's scale, so that the shortfall does not set the cost
_NODES = 33  # in a cell, between which the curve is straight
# A cell is rough if its mass differs from what its neighbours imply by this share, and by more
# than chance. It may hide an atom, so only the order of its ends is then believed.
_ROUGH_SHARE, _BY_CHANCE = 0.1, 4.0


class Grid(NamedTuple):
    points: Floats  # increasing. An atom is there twice, for the chances with and without it
    thresholds: Floats  # the same, but a hair to either side of an atom
    centre: float  # from which the excess is measured
    weights: Floats  # of the outputs, so that no likelier threshold sets the cost

    @classmethod
    def around(cls, centre: float, error: float, sketch: Sketch, tail: float) -> "Grid":
        width = SPACING * error
        even = centre + width * (np.arange(_THRESHOLDS) - (_THRESHOLDS - 1) / 2)
        atoms = sketch.atoms[np.argsort(np.abs(sketch.atoms - centre))[:_MOST_ATOMS]]
        atoms = atoms[np.abs(atoms - centre) < _ATOM_REACH * error]
        even = even[np.all(np.abs(even[:, None] - atoms) > 0.4 * width, axis=1)]
        hairs = _HAIR * (np.abs(atoms) + error)
        thresholds = np.concatenate([even, atoms - hairs, atoms + hairs])
        order = np.argsort(thresholds)
        usual = max(float(sketch.chance(centre)), tail)
        weights = usual / np.maximum(sketch.chance(thresholds[order]), usual)
        scale = max(sketch.quantile(tail / 8) - sketch.quantile(tail), 8 * error)
        points = np.concatenate([even, atoms, atoms])[order]
        return cls(points, thresholds[order], centre, np.append(weights, _EXCESS_WEIGHT / scale))


def outputs(
    side: float, thresholds: list[float], centre: float, weights: list[float], paid: Any
) -> list[Any]:
    """What a path adds to a grid's chances, and to its excess."""
    value = side * paid
    beyond = [value > threshold for threshold in thresholds]
    excess = (abs(value - centre) + (value - centre)) / 2  # NumPy's maximum takes no symbols
    return [weight * each for weight, each in zip(weights, [*beyond, excess], strict=True)]


def _lagrange(knots: Floats, at: Floats) -> Floats:
    """The weights of the values at `knots`, in their polynomial's values `at`."""
    weights = np.ones((len(at), len(knots)))
    for k, knot in enumerate(knots):
        for other in np.delete(knots, k):
            weights[:, k] *= (at - other) / (knot - other)
    return weights


class Curve:
    """The chance of exceeding x, for any x on a grid.

    Each quantity is a row of weights on the estimates, which gives its error as well.
    """

    def __init__(self, grid: Grid, result: Result, tail: float) -> None:
        self._grid, self._tail, self._rows = grid, tail, np.eye(len(grid.weights))
        self._means = result.mean / grid.weights
        self._covariance = result.covariance / np.outer(grid.weights, grid.weights)
        shares = [part.weight**2 * part.variance.sum() / part.batches for part in result.rounds]
        freedoms = [part.batches - 1 for part in result.rounds]
        self.freedom = float(freedom_of(np.array(shares), freedoms))
        (self._cells,) = np.nonzero(np.diff(grid.points))
        self._nodes = np.linspace(*self._ends(self._cells), _NODES, axis=1)
        # The most and the least that the curve can be, as (cells, nodes, outputs).
        most, least = zip(*map(self._bounds, self._cells.tolist(), self._nodes), strict=True)
        self._most, self._least = np.array(most), np.array(least)

    def _ends(self, cells: Any) -> tuple[Floats, Floats]:
        return self._grid.points[cells], self._grid.points[cells + 1]

    def _error(self, rows: Floats) -> Floats:
        variance = ((rows @ self._covariance) * rows).sum(axis=-1)
        return np.asarray(np.sqrt(np.maximum(variance, 0.0)))

    def _masses(self, cells: Any) -> Floats:
        return np.asarray(self._rows[cells] - self._rows[cells + 1])

    def _neighbours(self, cell: int) -> list[int]:
        """The two nearest cells with no atom in between, or as many as there are."""
        reached = []
        for other in (cell - 1, cell + 1, cell - 2, cell + 2):
            way = range(min(cell, other), max(cell, other) + 1)
            if all(each in self._cells for each in way):
                reached.append(other)
        return reached[:2]

    def _is_rough(self, cell: int, others: Any) -> bool:
        (start, end), (starts, ends) = self._ends(cell), self._ends(others)
        shares = _lagrange((starts + ends) / 2, np.array([(start + end) / 2]))[0]
        implied = (shares * (end - start) / (ends - starts)) @ self._masses(others)
        surprise = self._masses(cell) - implied
        allowed = _ROUGH_SHARE * abs(self._masses(cell) @ self._means)
        return bool(abs(surprise @ self._means) > allowed + _BY_CHANCE * self._error(surprise))

    def _bounds(self, cell: int, nodes: Floats) -> tuple[Floats, Floats]:
        others = np.array(self._neighbours(cell), dtype=int)
        if self._is_rough(cell, others):
            return self._rows[[cell] * _NODES], self._rows[[cell + 1] * _NODES]
        knots = np.unique([cell, cell + 1, *others, *(others + 1)])
        cubic = _lagrange(self._grid.points[knots], nodes) @ self._rows[knots]
        return cubic, cubic

    def _crossing(self, rows: Floats, errors: float) -> float:
        """Where a curve, raised by some errors, falls to the tail. It is sorted if it wavers."""
        over = rows @ self._means + errors * self._error(rows) - self._tail
        left, right = over[:, :-1].ravel(), over[:, 1:].ravel()
        shares = (left > 0).astype(float)
        crosses = (left > 0) != (right > 0)
        shares[crosses] = np.maximum(left, right)[crosses] / np.abs(left - right)[crosses]
        if np.all(shares == 1):
            return float(self._grid.points[-1])
        first = np.argmax(shares < 1)  # counting from there gives an atom exactly
        widths = np.diff(self._nodes).ravel()
        return float(self._nodes[:, :-1].ravel()[first] + shares[first:] @ widths[first:])

    def within(self, errors: float) -> Interval:
        """The quantile's bounds, if the chances are right to so many errors. They may be ∞."""
        first, last = self._rows[0], self._rows[-2]
        low, high = -np.inf, np.inf
        if first @ self._means - errors * self._error(first) > self._tail:
            low = self._crossing(self._least, -errors)
        if last @ self._means + errors * self._error(last) <= self._tail:
            high = self._crossing(self._most, errors)
        return Interval(low, high)

    def interval(self, confidence_level: float) -> Interval:
        return self.within(half_width(self.freedom, confidence_level))

    @property
    def quantile(self) -> float:
        low, high = self.within(0.0)
        return float(low + (high - low) / 2)

    @property
    def standard_error(self) -> float:
        """That which would give the 95% interval its width."""
        low, high = self.interval(0.95)
        return float(high - low) / (2 * half_width(self.freedom, 0.95))

    @property
    def chance_error(self) -> float:
        """Of the chance that is nearest to the tail's."""
        return float(self._error(self._rows[np.argmin(np.abs(self._means[:-1] - self._tail))]))

    def density(self, near: Interval) -> float:
        """In the cells that are `near` or beside those, without atoms. 0 if it may be."""
        starts, ends = self._ends(self._cells)
        (inside,) = np.nonzero((ends >= near.low) & (starts <= near.high))
        chosen = slice(max(inside[0] - 1, 0), inside[-1] + 2)
        mass = self._masses(self._cells[chosen]).sum(axis=0)
        if mass @ self._means <= 2 * self._error(mass):
            return 0.0
        return float(mass @ self._means / (ends - starts)[chosen].sum())

    def shortfall(self) -> Derived:
        """q + E(Y − q)⁺ / tail, which an error in q hardly moves (Rockafellar and Uryasev 2000).

        The excess over q is that over the centre, less the area under the curve between them.
        """
        quantile, centre = self.quantile, self._grid.centre
        widths = np.diff(self._nodes.clip(min(centre, quantile), max(centre, quantile)))
        most, least = (
            np.einsum("cn,cnk->k", widths, rows[:, :-1] + rows[:, 1:]) / 2
            for rows in (self._most, self._least)
        )
        excess = self._rows[-1] - np.sign(quantile - centre) * (most + least) / 2
        error = np.hypot(self._error(excess), (most - least) @ self._means / 4)
        mean = quantile + float(excess @ self._means) / self._tail
        return Derived(mean, float(error) / self._tail, self.freedom, ())
