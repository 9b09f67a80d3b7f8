"""How far a component can go by the horizon, with nothing simulated.

For one that moves by itself, with outward drift a and diffusion b, the chance of reaching y is
about exp(−A) (Freidlin and Wentzell). The action A is the largest, over λ ≥ 0, of
∫ 2λ / (√(a² + 2λb²) + a) dx − λT, where the integral runs from the start to y.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats

FARTHEST = 8.5  # deviations, beyond which no path of a plain run goes
_OFFSETS = 2.0 ** np.arange(-24, 60, 0.25)  # from the start, in spreads
_TOWARDS_ZERO = 2.0 ** np.arange(-80, 0, 0.25)  # of the start. Many diffusions vanish there
_RATES = np.append(0, 2.0 ** np.arange(-4, 40, 1.0))[:, None]  # λT
_ROUNDS, _PARTS = 10, 16  # of refining the places where the action is poorly known
_SEEN = 2.5  # deviations, up to which a few hundred paths show the chances
_APART = 1e-12
_LANDMARKS = np.array([2.0, 5.0, 8.0])  # deviations, evenly spaced, that show how the reach grows

Motion = Callable[[Floats], tuple[Floats, Floats]]
"""At some places, the drift × T as (2, n), pushing down and up at their hardest; and b² × T."""


class Extent(NamedTuple):
    """One component's."""

    places: Floats  # increasing
    deviations: Floats  # ±√(2A) at each: a normal goes so far with the same chance
    noises: Floats  # |b|√T
    speeds: Floats  # |a|T
    low: float = -math.inf  # no path goes beyond these. If they are infinite, the rest is a guess
    high: float = math.inf
    is_independent: bool = False  # is it known to be, of the other components?

    def at(self, deviations: Floats | float) -> Floats:
        return np.asarray(np.interp(deviations, self.deviations, self.places))

    def beyond(self, deviations: Floats) -> Floats:
        """As `at`, and on past the ends, where the places keep the growth that they had before.

        That is exact for a normal and for a lognormal component.
        """
        places = self.at(deviations)
        for side, end in ((-1, self.deviations[0]), (1, self.deviations[-1])):
            first, second, last = self.at(side * _LANDMARKS)
            if side * end > _LANDMARKS[-1] and first != second:
                is_far = side * deviations > _LANDMARKS[-1]
                steps = (side * deviations[is_far] - _LANDMARKS[-1]) / np.diff(_LANDMARKS)[0]
                ratio = min(max((last - second) / (second - first), 1e-6), 1e6) + 1e-9
                places[is_far] = last + (last - second) * ratio * (ratio**steps - 1) / (ratio - 1)
        return places

    def out_to(self, chance: float) -> "Extent":
        """One that also holds what has this chance, if that lies beyond it."""
        farthest = math.sqrt(-2 * math.log(max(chance, 1e-300))) + 1
        if farthest <= FARTHEST + 1:
            return self
        more = np.arange(FARTHEST + 0.25, farthest, 0.25)
        below, above = self.beyond(-more[::-1]), self.beyond(more)
        is_below, is_above = below < self.places[0], above > self.places[-1]
        places = np.concatenate([below[is_below], self.places, above[is_above]])
        deviations = np.concatenate([-more[::-1][is_below], self.deviations, more[is_above]])
        noises, speeds = (np.interp(places, self.places, each) for each in self[2:4])
        ends = min(self.low, places[0]), max(self.high, places[-1])
        return Extent(places, deviations, noises, speeds, *ends, self.is_independent)

    def chance_beyond(self, place: float, side: int) -> float:
        """Of passing it upwards, or downwards if `side` is −1. It errs on the high side."""
        deviations = np.arange(0, 37.5, 0.5)
        short = deviations[side * (self.beyond(side * deviations) - place) < 0]
        return math.erfc(short.max(initial=0) / math.sqrt(2))

    def within(self, low: float, high: float) -> "Extent":
        places = np.unique(self.places.clip(low, high))
        others = (np.interp(places, self.places, each) for each in self[1:4])
        deviations, noises, speeds = others
        ends = max(low, self.low), min(high, self.high)
        return Extent(places, deviations, noises, speeds, *ends, self.is_independent)


Reach = Callable[[], list[Extent]]
"""Of each component. It is worked out only for a function that has something to meet."""


def described(state: Floats) -> str:
    """A place, for a message."""
    if np.isnan(state).any():
        return "somewhere that paths may reach"
    where = ", ".join(f"{value:.4g}" for value in state[:6]) + (", …" if len(state) > 6 else "")
    return f"at x = {where}" if len(state) == 1 else f"at x = [{where}]"


def _tailed(z: Floats) -> Floats:
    return z + z**5 / 256


def guessed(start: float, noise: float, speed: float, positive: bool = False) -> Extent:
    """For a component that may go anywhere, from how it sets out."""
    z = np.linspace(-FARTHEST, FARTHEST, 137)
    spread, ones = noise + speed or abs(start) or 1.0, np.ones(len(z))
    if positive and start > 0:
        growth = np.exp(z * min(spread / start, 2))
        return Extent(start * growth, z, noise * growth, speed * growth, low=1e-300)
    return Extent(start + spread * _tailed(z), z, noise * ones, speed * ones)


def widened(guess: Extent, states: Floats) -> Extent:
    """A `guessed` one, which also holds what some paths did. `states` are (times, paths).

    Beyond the farthest few of those, it goes on as a guess does.
    """
    z, places = guess.deviations, guess.places.copy()
    start, near = float(guess.at(0.0)), np.minimum(np.abs(z), _SEEN)
    chances = np.array([math.erfc(each / math.sqrt(2)) for each in near])
    beyond = _tailed(np.maximum(np.abs(z), _SEEN)) / _tailed(np.array(_SEEN))
    gaps = np.nan_to_num(states - start, posinf=0, neginf=0)
    for side in (-1, 1):
        went = np.quantile((side * gaps).max(axis=0), 1 - chances) * beyond
        is_farther = (side * z > 0) & (went > side * (places - start))
        places[is_farther] = start + side * went[is_farther]
    # They increase strictly, even where most paths go just as far.
    places = places + _APART * (places[-1] - places[0]) * z
    return guess._replace(places=places)


def _actions(places: Floats, drifts: Floats, squares: Floats) -> Floats:
    """`places` lead away from the start, and `drifts` are positive in that direction."""
    widths = np.abs(np.diff(places))
    a, square = 0.5 * (drifts[1:] + drifts[:-1]), 0.5 * (squares[1:] + squares[:-1])
    # Where the noise fades, a pull must beat half the slope of b² to hold: Feller's condition.
    fading = np.maximum(-np.diff(squares), 0) / (2 * widths)
    a = np.where(a < 0, np.minimum(a + fading, 0), a)
    root = np.sqrt(a * a + 2 * _RATES * square)
    costs = np.where(a > 0, 2 * _RATES / (root + a), (root - a) / square)
    costs[:, (a <= 0) & (square == 0)] = math.inf
    actions = (np.fmax(costs, 0).clip(max=1e300) * widths).cumsum(axis=1) - _RATES
    return np.append(0.0, actions.max(axis=0))


def _side(motion: Motion, start: float, spread: float, sign: int) -> tuple[Floats, bool]:
    """A table of places, actions, b²T and |a|T, outwards; and whether paths end within them."""
    offsets = np.append(0, spread * _OFFSETS)
    places = start + sign * offsets
    if sign * start < 0:
        places = np.concatenate([places, start * _TOWARDS_ZERO, [0.0]])
    for turn in range(_ROUNDS + 1):
        places = np.unique(places)[::sign]
        drifts, squares = (np.nan_to_num(v, posinf=1e150, neginf=-1e150) for v in motion(places))
        actions = _actions(places, sign * drifts[int(sign > 0)], squares)
        beyond = np.flatnonzero(actions > FARTHEST**2 / 2)
        size = beyond[0] + 1 if len(beyond) else len(places)
        table = np.array([places, actions, squares, np.abs(drifts).max(axis=0)])[:, :size]
        if not len(beyond) or turn == _ROUNDS:
            break
        ratios = np.maximum(table[2, 1:], table[2, :-1]) / np.minimum(table[2, 1:], table[2, :-1])
        coarse = np.flatnonzero((np.diff(table[1]) > 2 + table[1, :-1] / 2) | (ratios > 2))
        if not len(coarse):
            break
        finer = np.linspace(places[coarse], places[coarse + 1], _PARTS + 1)
        places = np.append(places, finer)
    return table, bool(len(beyond))


def extent(motion: Motion, start: float, spread: float) -> Extent | None:
    """None if paths can run away. `spread` need only be right to within a factor of a million."""
    with np.errstate(all="ignore"):
        (down, ends_below), (up, ends_above) = (_side(motion, start, spread, s) for s in (-1, 1))
    if not (ends_below and ends_above):
        return None
    places, actions, squares, speeds = np.hstack([down[:, :0:-1], up])
    deviations = np.sign(places - start) * np.minimum(np.sqrt(2 * actions), FARTHEST)
    return Extent(places, deviations, np.sqrt(squares), speeds, places[0], places[-1])
