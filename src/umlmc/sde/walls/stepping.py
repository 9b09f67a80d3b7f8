"""One step of a path among walls, on symbols.

No path is ever tested against an absorbing wall. It carries a weight, its chance of having come so
far, and each step moves some of that weight out through the walls, where it is paid at once. So
nothing jumps. The state is x, then the weight, then what has been paid for each output.

A reflecting wall pushes just enough to keep the lowest point of the bridge inside (Lépingle 1995).
In Lamperti's coordinate a push is more noise, so it is added to the increment of any scheme.

A coarse path gets the two halves of each increment, which place the midpoint of its bridge where
the fine path is. That leaves its mean alone, and brings β from 1/2 to 3/2 (Giles, MCQMC 2006).
"""

from collections.abc import Callable
from typing import NamedTuple

from umlmc.compiler.symbols import Value, apply, is_zero
from umlmc.sde.steps.milstein import State
from umlmc.sde.walls import bridges
from umlmc.sde.walls.shapes import Flat, Setting, Shape

# Walls are read this share of a step inside it, since they may jump at its ends.
_MARGIN = 2.0**-20


Noise = Callable[[Value, Value, State, State], list[State]]
"""`Setting.noise`, of t, h, x and the parameters."""


class Motion(NamedTuple):
    """An SDE and its scheme, apart from any wall. Its Brownian motions are independent."""

    move: Callable[[Value, Value, State, State, State], State]  # of t, h, x, w and p
    noise: Noise


class Walls(NamedTuple):
    absorbing: Shape | None = None
    reflecting: Flat | None = None  # it needs one more factor
    on_exit: Callable[[Value, State, State], State] | None = None  # of t, x and p
    outputs: int = 0  # of `on_exit`
    stops: bool = True  # does a path with no weight stay where it is? It might go out of bounds

    @property
    def start(self) -> tuple[float, ...]:
        """Of the rows that follow x."""
        return (1.0, *[0.0] * self.outputs) if self.absorbing else ()


class _Step:
    """From `start`, by one increment or by its two halves. Each has an entry for each factor."""

    def __init__(
        self, motion: Motion, t: Value, h: Value, p: State, start: State, parts: list[State]
    ) -> None:
        self.motion, self.t, self.h, self.start, self.parts = motion, t, h, start, parts
        self.early, self.late = t + _MARGIN * h, t + (1 - _MARGIN) * h
        self.at = Setting(h + 1e-300, p, lambda x: motion.noise(t + 0.5 * h, h, x, p))
        self.w = [sum(each, 0.0) for each in zip(*parts, strict=True)]

    def moved(self, w: State) -> State:
        return self.motion.move(self.t, self.h, self.start, w, self.at.p)

    def rooms(self, shape: Shape, end: State) -> tuple[State, State]:
        return shape.rooms(self.at, self.early, self.start), shape.rooms(self.at, self.late, end)

    def bulge(self, shape: Shape) -> Value:
        """How much room the midpoint has at the first wall, beyond the mean of the ends."""
        normal = shape.normal(self.at, self.early, self.start)
        pairs = zip(normal, *self.parts, strict=False)
        return 0.5 * sum((share * (early - late) for share, early, late in pairs), 0.0)

    def _push(self, walls: Flat, before: Value, after: Value, side: Value) -> Value:
        """`side` is +1 at the first wall, and −1 at the second."""
        h = self.at.h / len(self.parts)
        normals = [part[-1] * (1 / apply("sqrt", h)) for part in self.parts]
        if len(self.parts) == 1:
            return apply("larger", -bridges.lowest(before, after, h, normals[0]), 0.0)
        (middle,) = bridges.midpoint([before], [after], side * self.bulge(walls))
        early = bridges.lowest(before, middle, h, normals[0])
        late = bridges.lowest(middle, after, h, normals[1])
        return apply("larger", -apply("smaller", early, late), 0.0)

    def reflected(self, walls: Flat, absorbing: Shape | None) -> tuple[State, Value]:
        """The end of the step, and whether a reflecting wall is the nearest.

        Only the nearest wall sees the midpoint. Two that did would each change the other's mean.
        """
        w = self.w[:-1]
        free = self.moved(w)
        before, after = self.rooms(walls, free)
        first = before[0] + after[0] <= before[-1] + after[-1] if len(before) == 2 else 1.0
        ends = [apply("select", first, rooms[0], rooms[-1]) for rooms in (before, after)]
        side, nearest = apply("select", first, 1.0, -1.0), apply("less", 0.0, 1.0)
        if absorbing is not None:
            for one, other in zip(*self.rooms(absorbing, free), strict=True):
                nearest = nearest * (ends[0] + ends[1] < one + other)
        push = apply("select", nearest, side * self._push(walls, ends[0], ends[1], side), 0.0)
        normal = walls.normal(self.at, self.early, self.start)
        end = self.moved([own + push * share for own, share in zip(w, normal, strict=True)])
        return [walls.clamped(self.late, end[0], self.at.p), *end[1:]], nearest

    def chances(self, shape: Shape, rooms: tuple[State, State], unsplit: Value) -> bridges.Chances:
        h = self.at.h
        before, after = bridges.widened(*rooms, h)
        whole = bridges.chances(before, after, h)
        if len(self.parts) == 1:
            return whole
        split = bridges.split(before, after, h, self.bulge(shape))
        pairs = zip([whole.survival, *whole.exits], [split.survival, *split.exits], strict=True)
        survival, *exits = (apply("select", unsplit, *pair) for pair in pairs)
        return bridges.Chances(survival, exits)

    def exit(
        self, shape: Shape, end: State, rooms: tuple[State, State], wall: int
    ) -> tuple[Value, State]:
        """When and where a path leaves by this wall. The midpoint has no say, so both levels agree.

        One that starts beyond the wall, after a jump of either, leaves from there.
        """
        before, after = (each[wall] for each in rooms)
        share = bridges.when(before, after, self.at.h)
        t, near = self.early + share * (self.late - self.early), []
        for one, other, row in zip(self.start, end, self.at.noise(self.start), strict=True):
            if all(map(is_zero, row)):
                near.append(one + share * (other - one))
            else:  # the ends may be at opposite sides
                near.append(apply("select", before < abs(after), one, other))
        pairs = zip(self.start, shape.onto(self.at, t, near, wall), strict=True)
        return t, [apply("select", before < 0, *pair) for pair in pairs]


def advanced(
    motion: Motion, walls: Walls, t: Value, h: Value, p: State, state: State, parts: list[State]
) -> State:
    """The next state. `parts` are the increment, or its two halves."""
    rows = len(state) - len(walls.start)
    start = state[:rows]
    if walls.reflecting:
        start = [walls.reflecting.clamped(t + _MARGIN * h, start[0], p), *start[1:]]
    step = _Step(motion, t, h, p, start, parts)
    if walls.reflecting:
        end, unsplit = step.reflected(walls.reflecting, walls.absorbing)
    else:
        end, unsplit = step.moved(step.w), 0.0
    if not walls.absorbing:
        return end

    weight, *paid = state[rows:]
    rooms = step.rooms(walls.absorbing, end)
    # On a fine mesh few steps are, and the rest cost little more than they would with no walls.
    is_near = bridges.is_near(*rooms, step.at.h) * (1 - (weight == 0))
    survival, exits = step.chances(walls.absorbing, rooms, unsplit)
    if walls.on_exit:
        for wall, chance in enumerate(exits):
            share, payments = (
                weight * chance,
                walls.on_exit(*step.exit(walls.absorbing, end, rooms, wall), p),
            )
            # A payment need not be defined where no path leaves.
            paid = [
                old + apply("select", share > 0, share * new, 0.0)
                for old, new in zip(paid, payments, strict=True)
            ]
    pairs = zip([weight * survival, *paid], state[rows:], strict=True)
    weight, *paid = [apply("seldom", is_near, *pair) for pair in pairs]
    if walls.stops:
        end = [apply("select", weight == 0, *pair) for pair in zip(start, end, strict=True)]
    return [*end, weight, *paid]
