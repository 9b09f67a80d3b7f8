"""Boundaries, and how far a state is from one. On symbols.

Distance is measured in Lamperti's coordinate, ∫ dx / |b|, where the noise is a standard Brownian
motion. A frozen diffusion would do in the limit, but it misjudges a long step from near the
boundary, and the rare, large differences between levels that follow would skew the estimate.
"""

from collections.abc import Callable
from typing import NamedTuple

from umlmc.compiler.symbols import Value, apply, is_same, is_zero
from umlmc.sde.programs import State, Variables

# Of a step's noise. The differences only shape the bridge, and their errors vanish with h.
_NUDGE, _WIDE_NUDGE = 2.0**-10, 2.0**-5
_LEAST_SPEED = 1e-100  # so that no distance overflows when it is squared
# Times the speed at a path. A far boundary where the noise is greater still would seem near.
_MOST_SPEED = 4.0
_FARTHEST = 8.0  # deviations of a step, from which an exit is too unlikely for its place to matter
_OVERSHOOT = 2.0**-30  # deviations. It is more than rounding, so `on_exit` never sees x inside

Position = Callable[[Value, Variables], Value]
"""Of a boundary, from t and the numbers."""


class Setting(NamedTuple):
    """What is fixed within one step."""

    h: Value
    v: Variables
    noise: Callable[
        [State], list[State]
    ]  # for each component, its share of each independent motion


def _length(vector: State) -> Value:
    entries = [entry for entry in vector if not is_zero(entry)]
    return (
        abs(entries[0])
        if len(entries) == 1
        else apply("sqrt", sum((each * each for each in entries), 0.0))
    )


def _unit(vector: State) -> State:
    """Its length is 1 even if the vector's is 0, since a midpoint must have its full variance."""
    used = [k for k, entry in enumerate(vector) if not is_zero(entry)] or [0]
    unit: State = [0.0] * len(vector)
    if len(used) == 1:
        unit[used[0]] = apply("select", vector[used[0]] < 0, -1.0, 1.0)
        return unit
    length = _length(vector)
    for k in used:
        unit[k] = apply("select", length > _LEAST_SPEED, vector[k] / length, float(k == used[0]))
    return unit


def _distance(gap: Value, here: Value, there: Value) -> Value:
    """∫ dx / |b| over the `gap`, if |b| is linear between these values: a logarithm's series."""
    inverse = 1 / (here + there + _LEAST_SPEED)
    square = ((here - there) * inverse) ** 2
    return 2 * gap * inverse * (1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7))))


class Flat(NamedTuple):
    """Bounds on component 0. There is at least one."""

    lower: Position | None
    upper: Position | None

    @property
    def sides(self) -> list[int]:
        """For each boundary, +1 if paths are above it, and −1 if below."""
        return [side for side, boundary in zip((1, -1), self, strict=True) if boundary is not None]

    def positions(self, t: Value, v: Variables) -> State:
        found = [boundary(t, v) for boundary in self if boundary is not None]
        if len(found) == 1:
            return found
        middle = 0.5 * (found[0] + found[1])  # where both stay, once they have crossed
        return [apply("smaller", found[0], middle), apply("larger", found[1], middle)]

    def margins(self, t: Value, x: State, v: Variables) -> State:
        """For each boundary, a number that is positive inside."""
        pairs = zip((1, -1), self, strict=True)
        return [side * (x[0] - position(t, v)) for side, position in pairs if position]

    def clamped(self, t: Value, value: Value, v: Variables) -> Value:
        for side, position in zip(self.sides, self.positions(t, v), strict=True):
            value = apply("larger" if side > 0 else "smaller", value, position)
        return value

    def speed(self, at: Setting, x: State) -> Value:
        """How fast the noise moves component 0."""
        return _length(at.noise(x)[0])

    def distances(self, at: Setting, t: Value, x: State) -> State:
        """The diffusion is read only between the boundaries, and is extended beyond by a line."""

        def speed(value: Value) -> Value:
            return self.speed(at, [value, *x[1:]])

        mirrored = 2 * self.clamped(t, x[0], at.v) - x[0]
        inside, distances = speed(self.clamped(t, mirrored, at.v)), []
        for side, position in zip(self.sides, self.positions(t, at.v), strict=True):
            gap, there = x[0] - position if side > 0 else position - x[0], speed(position)
            if is_same(inside, there):
                distances.append(gap * (1 / (there + _LEAST_SPEED)))
            else:
                there = apply("select", there == there, there, inside)  # if it is defined there
                there = apply("smaller", there, _MOST_SPEED * inside)
                beyond = apply("larger", 2 * there - inside, 0.25 * inside)
                distances.append(_distance(gap, apply("select", gap < 0, beyond, inside), there))
        return distances

    def normal(self, at: Setting, t: Value, x: State) -> State:
        """The direction of the noise that leads away from the first boundary."""
        loads = at.noise([self.clamped(t, x[0], at.v), *x[1:]])[0]
        return [self.sides[0] * entry for entry in _unit(loads)]

    def onto(self, at: Setting, t: Value, x: State, boundary: int) -> State:
        return [self.positions(t, at.v)[boundary], *x[1:]]


class Curved(NamedTuple):
    """One boundary, where a function of t, x and the numbers falls to zero."""

    function: Callable[[Value, State, Variables], Value]

    def margins(self, t: Value, x: State, v: Variables) -> State:
        return [self.function(t, x, v)]

    def _slopes(self, at: Setting, t: Value, x: State) -> State:
        """Of the function, along each Brownian motion."""
        nudge, here, slopes = _NUDGE * apply("sqrt", at.h), self.function(t, x, at.v), []
        for column in zip(*at.noise(x), strict=True):
            moved = [old + nudge * by for old, by in zip(x, column, strict=True)]
            slopes.append((self.function(t, moved, at.v) - here) * (1 / nudge))
        return slopes

    def _inwards(self, at: Setting, t: Value, x: State) -> State:
        """The change in x that adds one unit of distance."""
        normal = self.normal(at, t, x)
        return [
            sum((b * n for b, n in zip(each, normal, strict=True)), 0.0) for each in at.noise(x)
        ]

    def speed(self, at: Setting, t: Value, x: State) -> Value:
        """How fast the noise moves the function."""
        return _length(self._slopes(at, t, x))

    def distances(self, at: Setting, t: Value, x: State) -> State:
        """The speed is taken to change at a steady rate on the way, which is exact for a ball."""
        value, here = self.function(t, x, at.v), self.speed(at, t, x)
        nudge = _WIDE_NUDGE * apply("sqrt", at.h)
        further = [old + nudge * by for old, by in zip(x, self._inwards(at, t, x), strict=True)]
        change = (self.speed(at, t, further) - here) * (1 / nudge)
        square = apply("larger", 0.25 * here * here, here * here - 2 * change * value)
        there = apply("smaller", 3 * here, apply("sqrt", square))  # a kink's change is huge
        # Beyond the boundary the diffusion may not be defined, and then only the sign matters.
        total = apply("larger", _LEAST_SPEED, here + there)
        return [2 * value / total]

    def normal(self, at: Setting, t: Value, x: State) -> State:
        return _unit(self._slopes(at, t, x))

    def onto(self, at: Setting, t: Value, x: State, boundary: int) -> State:
        """By the chord method along the noise. The last turn ends just beyond the boundary."""
        inwards, root = self._inwards(at, t, x), apply("sqrt", at.h)
        inverse, most = 1 / (self.speed(at, t, x) + _LEAST_SPEED), _FARTHEST * root
        for turn in range(3):
            distance = self.function(t, x, at.v) * inverse
            if turn == 2:
                distance = distance + 0.5 * abs(distance) + _OVERSHOOT * root
            distance = apply("smaller", apply("larger", distance, -most), most)
            x = [old - distance * by for old, by in zip(x, inwards, strict=True)]
        return x


Shape = Flat | Curved
