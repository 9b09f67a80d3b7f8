"""Walls, and the room that a state has before it meets one. On symbols.

Room is measured in Lamperti's coordinate, ∫ dx / |b|, where the noise is a standard Brownian
motion. A frozen diffusion would do in the limit, but it misjudges a long step from near the wall,
and the rare, large differences between levels that follow would skew the estimate.
"""

from collections.abc import Callable
from typing import NamedTuple

from umlmc.compiler.symbols import Value, apply, is_same, is_zero
from umlmc.sde.steps.milstein import State, squared

# Of a step's noise. The differences only shape the bridge, and their errors vanish with h.
_NUDGE, _WIDE_NUDGE = 2.0**-10, 2.0**-5
_LEAST_SPEED = 1e-100  # so that no room overflows when it is squared
# Times the speed at a path. A far wall where the noise is greater still would seem near.
_MOST_SPEED = 4.0
_FARTHEST = 8.0  # deviations of a step, from which an exit is too unlikely for its place to matter
_OVERSHOOT = 2.0**-30  # deviations. It is more than rounding, so `on_exit` never sees x inside

Position = Callable[[Value, State], Value]
"""Of a wall, from t and the parameters."""


class Setting(NamedTuple):
    """What is fixed within one step."""

    h: Value
    p: State
    noise: Callable[[State], list[State]]  # for each row, its share of each independent motion


def _length(vector: State) -> Value:
    entries = [entry for entry in vector if not is_zero(entry)]
    return abs(entries[0]) if len(entries) == 1 else apply("sqrt", squared(entries))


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


def _room(gap: Value, here: Value, there: Value) -> Value:
    """∫ dx / |b| over the `gap`, if |b| is linear between these values: a logarithm's series."""
    inverse = 1 / (here + there + _LEAST_SPEED)
    square = ((here - there) * inverse) ** 2
    return 2 * gap * inverse * (1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7))))


class Flat(NamedTuple):
    """Bounds on row 0. There is at least one."""

    lower: Position | None
    upper: Position | None

    @property
    def sides(self) -> list[int]:
        """For each wall, +1 if paths are above it, and −1 if below."""
        return [side for side, wall in zip((1, -1), self, strict=True) if wall is not None]

    def positions(self, t: Value, p: State) -> State:
        found = [wall(t, p) for wall in self if wall is not None]
        if len(found) == 1:
            return found
        middle = 0.5 * (found[0] + found[1])  # where both stay, once they have crossed
        return [apply("smaller", found[0], middle), apply("larger", found[1], middle)]

    def clamped(self, t: Value, value: Value, p: State) -> Value:
        for side, position in zip(self.sides, self.positions(t, p), strict=True):
            value = apply("larger" if side > 0 else "smaller", value, position)
        return value

    def speed(self, at: Setting, x: State) -> Value:
        """How fast the noise moves row 0."""
        return _length(at.noise(x)[0])

    def rooms(self, at: Setting, t: Value, x: State) -> State:
        """The diffusion is read only between the walls, and is extended beyond by a line."""

        def speed(value: Value) -> Value:
            return self.speed(at, [value, *x[1:]])

        mirrored = 2 * self.clamped(t, x[0], at.p) - x[0]
        inside, rooms = speed(self.clamped(t, mirrored, at.p)), []
        for side, position in zip(self.sides, self.positions(t, at.p), strict=True):
            gap, there = x[0] - position if side > 0 else position - x[0], speed(position)
            if is_same(inside, there):
                rooms.append(gap * (1 / (there + _LEAST_SPEED)))
            else:
                there = apply("select", there == there, there, inside)  # if it is defined there
                there = apply("smaller", there, _MOST_SPEED * inside)
                beyond = apply("larger", 2 * there - inside, 0.25 * inside)
                rooms.append(_room(gap, apply("select", gap < 0, beyond, inside), there))
        return rooms

    def normal(self, at: Setting, t: Value, x: State) -> State:
        """The direction of the noise that makes room at the first wall."""
        row = at.noise([self.clamped(t, x[0], at.p), *x[1:]])[0]
        return [self.sides[0] * entry for entry in _unit(row)]

    def onto(self, at: Setting, t: Value, x: State, wall: int) -> State:
        return [self.positions(t, at.p)[wall], *x[1:]]


class Curved(NamedTuple):
    """One wall, where a function of t, x and the parameters falls to zero."""

    function: Callable[[Value, State, State], Value]

    def _slopes(self, at: Setting, t: Value, x: State) -> State:
        """Of the function, along each Brownian motion."""
        nudge, here, slopes = _NUDGE * apply("sqrt", at.h), self.function(t, x, at.p), []
        for column in zip(*at.noise(x), strict=True):
            moved = [old + nudge * by for old, by in zip(x, column, strict=True)]
            slopes.append((self.function(t, moved, at.p) - here) * (1 / nudge))
        return slopes

    def _inwards(self, at: Setting, t: Value, x: State) -> State:
        """The change in x that makes one unit of room."""
        normal = self.normal(at, t, x)
        return [sum((b * n for b, n in zip(row, normal, strict=True)), 0.0) for row in at.noise(x)]

    def speed(self, at: Setting, t: Value, x: State) -> Value:
        """How fast the noise moves the function."""
        return _length(self._slopes(at, t, x))

    def rooms(self, at: Setting, t: Value, x: State) -> State:
        """The speed is taken to change at a steady rate on the way, which is exact for a ball."""
        value, here = self.function(t, x, at.p), self.speed(at, t, x)
        nudge = _WIDE_NUDGE * apply("sqrt", at.h)
        further = [old + nudge * by for old, by in zip(x, self._inwards(at, t, x), strict=True)]
        change = (self.speed(at, t, further) - here) * (1 / nudge)
        square = apply("larger", 0.25 * here * here, here * here - 2 * change * value)
        there = apply("smaller", 3 * here, apply("sqrt", square))  # a kink's change is huge
        # Beyond the wall the diffusion may not be defined, and then only the sign matters.
        total = apply("larger", _LEAST_SPEED, here + there)
        return [2 * value / total]

    def normal(self, at: Setting, t: Value, x: State) -> State:
        return _unit(self._slopes(at, t, x))

    def onto(self, at: Setting, t: Value, x: State, wall: int) -> State:
        """By the chord method along the noise. The last turn ends just beyond the wall."""
        inwards, root = self._inwards(at, t, x), apply("sqrt", at.h)
        inverse, most = 1 / (self.speed(at, t, x) + _LEAST_SPEED), _FARTHEST * root
        for turn in range(3):
            room = self.function(t, x, at.p) * inverse
            if turn == 2:
                room = room + 0.5 * abs(room) + _OVERSHOOT * root
            room = apply("smaller", apply("larger", room, -most), most)
            x = [old - room * by for old, by in zip(x, inwards, strict=True)]
        return x


Shape = Flat | Curved
