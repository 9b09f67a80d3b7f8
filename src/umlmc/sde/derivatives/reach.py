"""How far a difference quotient may move an argument.

A quotient that is far too wide can seem to have converged, since it has stepped over all that the
mean does. So no argument is moved farther than changes the payoff by about its own deviation.
"""

import math
from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.sde.derivatives.nearby import CENTRE, Neighbourhood, Point
from umlmc.sde.derivatives.request import Direction, refusal
from umlmc.sde.problem import PathProblem

_PATHS = 2048
# Of the argument. It keeps its sign, since many have a kink or an edge at 0; and no round period
# divides the widths.
_WIDEST = 0.5 ** (1 / 3)
_MOST_CHANGE, _FAINT = 1.0, 0.1  # of the payoff's deviation
_LEAST_DEVIATION = 1e-3  # of its mean, which stands in where there is next to no noise
_NARROWEST = 2.0**-32  # of the argument
_CLOSER = 3  # halvings to stay inside a range, before a one-sided quotient is the better


class Reach(NamedTuple):
    distance: float  # a one-sided one may be negative
    is_central: bool


def is_on_a_discontinuity(problem: PathProblem, direction: Direction) -> bool:
    """Whether a coefficient changes by as much over a tiny step from the start as over a longer."""
    if direction.name != "x0" or not problem.run.regularity.discontinuity:
        return False
    model, steps = problem.model, np.array([-1, 1, -64, 64]) * 2.0**-36
    points = np.concatenate([[0], model.start, model.values])[:, None].repeat(4, axis=1)
    points[1 + (direction.row or 0)] += steps * (abs(direction.value) or 1.0)
    functions = model.equation.drift, model.equation.diffusion
    values = np.vstack([each.evaluate(points[: each.signature.inputs]) for each in functions])
    near, far = np.abs(values[:, 1::2] - values[:, ::2]).T
    return bool((near > far / 2 + 2.0**-30 * np.abs(values).max(axis=1)).any())


class Scout:
    """It compares the laws of the payoff, which needs no common noise."""

    def __init__(self, around: Neighbourhood) -> None:
        self.around, known = around, around.centre.known
        self._level = max(known.min_level, known.safe_level or 0) + 2
        self._seen: dict[Point, Floats | None] = {}

    def _moments(self, point: Point) -> Floats | None:
        """The mean and the deviation of each output; or None, past the edge of the range."""
        if not (side := self.around.at(point)):
            return None
        for level in (self._level, self._level + 4):  # a coarse mesh may overflow
            levels = side.within((-1, max(level, side.known.min_level)))
            paths = min(_PATHS, side.chunk(levels) * 4)
            try:
                (paid,) = side.sample(levels, paths, np.random.default_rng(0))
            except (ValueError, IndexError):
                if point == CENTRE:
                    raise
                return None
            paid = paid[:, (np.abs(paid) < 1e150).all(axis=0)]
            if 2 * paid.shape[1] > paths:
                return np.array([paid.mean(axis=1), paid.std(axis=1)])
        return None

    def change(self, direction: Direction, by: float) -> float:
        """In the mean and the deviation, over the deviation. It is NaN past the edge."""
        points = CENTRE, ((direction, by),)
        self._seen |= {point: self._moments(point) for point in points if point not in self._seen}
        here, there = (self._seen[point] for point in points)
        if here is None or there is None:
            return math.nan
        mean, deviation = np.linalg.norm(np.maximum(np.abs(here), np.abs(there)), axis=1)
        size = deviation + _LEAST_DEVIATION * mean
        return float(np.linalg.norm(there - here, axis=1).sum() / size) if size else 0.0

    def _within(self, direction: Direction, widest: float, signs: tuple[int, ...]) -> float:
        """The farthest distance, halving from the `widest`, that suits on all these sides; or 0."""
        distance, edges = widest, 0
        while distance > _NARROWEST * (abs(direction.value) or 1.0):
            changes = (self.change(direction, sign * distance) for sign in signs)
            if (
                change := next((each for each in changes if not each <= _MOST_CHANGE), None)
            ) is None:
                return distance
            edges += math.isnan(change)
            if edges > _CLOSER and len(signs) == 2:
                break
            distance /= 2 if distance > widest / 64 else 8
        return 0.0

    def reach(self, direction: Direction) -> Reach:
        value, usual = direction.value, _WIDEST * (abs(direction.value) or 1.0)
        distance, away = self._within(direction, usual, (-1, 1)), 1 if value >= 0 else -1
        # An argument that is next to zero may matter only on a far larger scale.
        if distance == usual < _WIDEST / 16 and self.change(direction, away * usual) < _FAINT:
            wider = self._within(direction, _WIDEST, (away,))
            if wider > 16 * usual:
                return Reach(away * wider, False)
        if distance:  # across a discontinuity, a central quotient is only of first order
            return Reach(distance, not is_on_a_discontinuity(self.around.centre, direction))
        # One side serves at the edge of a range, but not where the other is there and differs.
        up, down = (self._within(direction, usual, (sign,)) for sign in (1, -1))
        lacking = (sign for sign, found in ((1, up), (-1, down)) if not found)
        is_abrupt = any(self.change(direction, sign * usual * 2.0**-30) > 0 for sign in lacking)
        if is_abrupt or not (up or down):
            raise refusal(
                direction.name,
                f"the payoff changes abruptly, or is not defined, as it leaves {value:.6g}. The "
                "start may be on a discontinuity, or the argument may be discrete",
            )
        return Reach(up if up >= down else -down, False)
