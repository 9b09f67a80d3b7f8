"""One step of a path among boundaries, on symbols.

No path is ever tested against an absorbing boundary. It carries a weight, its chance of having come
so far, and each step moves some of that weight out through the boundaries, where it is paid at
once. So nothing is discontinuous.

A reflecting boundary pushes just enough to keep the lowest point of the bridge inside (Lépingle
1995). In Lamperti's coordinate a push is more noise, so it is added to the increment of any scheme.

A coarse path gets the two halves of each increment, which place the midpoint of its bridge where
the fine path is. That leaves its mean alone, and brings β from 1/2 to 3/2 (Giles, MCQMC 2006).
"""

from dataclasses import replace
from functools import lru_cache, partial

from umlmc.compiler.symbols import Value, apply, is_zero
from umlmc.sde import bridges
from umlmc.sde.analysis.structure import Structure
from umlmc.sde.coefficients import whitened
from umlmc.sde.model.boundaries import Boundaries
from umlmc.sde.model.shapes import Flat, Setting, Shape
from umlmc.sde.programs import (
    PAIRED,
    Changes,
    Programs,
    State,
    Tick,
    Transition,
    Variables,
    moved_to,
)
from umlmc.sde.schemes.scheme import Convergence, Needs, Scheme

_MARGIN = 2.0**-20  # of a step. Boundaries are read so far inside it, as they may break at its ends
_REFLECTED_RATE = 2.0


class _Step:
    """One step of the `inner` scheme, from the state in `v`."""

    def __init__(self, inner: Transition, structure: Structure, v: Variables, tick: Tick) -> None:
        self.inner, self.v, self.tick = inner, v, tick
        (t, h, _, self.parts), self.start, self.w = tick, v.x, tick.w
        self.early, self.late = t + _MARGIN * h, t + (1 - _MARGIN) * h
        middle = structure.coefficients(t + 0.5 * h, h, v.p)
        self.at = Setting(h + 1e-300, v, partial(whitened, middle))

    def moved(self, w: State) -> State:
        return self.v.after(self.inner(self.v, self.tick.driven_by(w))).x

    def distances(self, shape: Shape, end: State) -> tuple[State, State]:
        return shape.distances(self.at, self.early, self.start), shape.distances(
            self.at, self.late, end
        )

    def bulge(self, shape: Shape) -> Value:
        """How much farther the midpoint is from the first boundary than the ends are."""
        normal = shape.normal(self.at, self.early, self.start)
        pairs = zip(normal, *self.parts, strict=False)
        return 0.5 * sum((share * (early - late) for share, early, late in pairs), 0.0)

    def _push(self, shape: Flat, before: Value, after: Value, side: Value) -> Value:
        """`side` is +1 at the first boundary, and −1 at the second."""
        h = self.at.h / len(self.parts)
        normals = [part[-1] * (1 / apply("sqrt", h)) for part in self.parts]
        if len(self.parts) == 1:
            return apply("larger", -bridges.lowest(before, after, h, normals[0]), 0.0)
        (middle,) = bridges.midpoint([before], [after], side * self.bulge(shape))
        early = bridges.lowest(before, middle, h, normals[0])
        late = bridges.lowest(middle, after, h, normals[1])
        return apply("larger", -apply("smaller", early, late), 0.0)

    def reflected(self, shape: Flat, absorbing: Shape | None) -> tuple[State, Value]:
        """The end of the step, and whether a reflecting boundary is the nearest.

        Only the nearest boundary sees the midpoint. Two that did would each change the other's
        mean.
        """
        w = self.w[:-1]
        free = self.moved(w)
        before, after = self.distances(shape, free)
        first = before[0] + after[0] <= before[-1] + after[-1] if len(before) == 2 else 1.0
        ends = [
            apply("select", first, distances[0], distances[-1]) for distances in (before, after)
        ]
        side, nearest = apply("select", first, 1.0, -1.0), apply("less", 0.0, 1.0)
        if absorbing is not None:
            for one, other in zip(*self.distances(absorbing, free), strict=True):
                nearest = nearest * (ends[0] + ends[1] < one + other)
        push = apply("select", nearest, side * self._push(shape, ends[0], ends[1], side), 0.0)
        normal = shape.normal(self.at, self.early, self.start)
        end = self.moved([own + push * share for own, share in zip(w, normal, strict=True)])
        return [shape.clamped(self.late, end[0], self.v), *end[1:]], nearest

    def chances(
        self, shape: Shape, distances: tuple[State, State], unsplit: Value
    ) -> bridges.Chances:
        h = self.at.h
        before, after = bridges.widened(*distances, h)
        whole = bridges.chances(before, after, h)
        if len(self.parts) == 1:
            return whole
        split = bridges.split(before, after, h, self.bulge(shape))
        pairs = zip([whole.survival, *whole.exits], [split.survival, *split.exits], strict=True)
        survival, *exits = (apply("select", unsplit, *pair) for pair in pairs)
        return bridges.Chances(survival, exits)

    def exit(
        self, shape: Shape, end: State, distances: tuple[State, State], boundary: int
    ) -> tuple[Value, State]:
        """When and where a path leaves by this boundary. The midpoint has no say, so levels agree.

        One that starts beyond the boundary, after a jump or a move of it, leaves from there.
        """
        before, after = (each[boundary] for each in distances)
        share = bridges.when(before, after, self.at.h)
        t, near = self.early + share * (self.late - self.early), []
        for one, other, loads in zip(self.start, end, self.at.noise(self.start), strict=True):
            if all(map(is_zero, loads)):
                near.append(one + share * (other - one))
            else:  # the ends may be at opposite sides
                near.append(apply("select", before < abs(after), one, other))
        pairs = zip(self.start, shape.onto(self.at, t, near, boundary), strict=True)
        return t, [apply("select", before < 0, *pair) for pair in pairs]


def _credited(paid: State, share: Value, payments: State) -> State:
    """A payment need not be defined where no path leaves."""
    pairs = zip(paid, payments, strict=True)
    return [old + apply("select", share > 0, share * new, 0.0) for old, new in pairs]


def _step(
    inner: Transition, structure: Structure, boundaries: Boundaries, v: Variables, tick: Tick
) -> Changes:
    absorbing, reflecting = boundaries.absorbing, boundaries.reflecting
    if reflecting:
        v = v.after(moved_to([reflecting.clamped(tick.t + _MARGIN * tick.h, v.x[0], v)]))
    step = _Step(inner, structure, v, tick)
    end, unsplit = (
        step.reflected(reflecting, absorbing) if reflecting else (step.moved(step.w), 0.0)
    )
    if not absorbing:
        return moved_to(end)
    names = (boundaries.weight, *boundaries.accounts)
    weight, *paid = before = [v[name] for name in names]
    distances = step.distances(absorbing, end)
    # On a fine mesh few steps are near, and the rest cost little more than with no boundaries.
    is_near = bridges.is_near(*distances, step.at.h) * (1 - (weight == 0))
    survival, exits = step.chances(absorbing, distances, unsplit)
    for boundary, chance in enumerate(exits if paid else ()):
        t, x = step.exit(absorbing, end, distances, boundary)
        paid = _credited(paid, weight * chance, boundaries.payments(t, x, v, boundary))
    pairs = zip([weight * survival, *paid], before, strict=True)
    after = [apply("seldom", is_near, *pair) for pair in pairs]
    if boundaries.stops:
        end = [apply("select", after[0] == 0, *pair) for pair in zip(v.x, end, strict=True)]
    return moved_to(end) | dict(zip(names, after, strict=True))


def _at_date(boundaries: Boundaries, v: Variables, tick: Tick) -> Changes:
    """A jump, or a move of a boundary, on the date itself acts before the state is read."""
    changes, reflecting, absorbing = Changes(), boundaries.reflecting, boundaries.absorbing
    if reflecting:
        inside = reflecting.clamped(tick.t, v.x[0], v)
        changes = moved_to([inside])
    if not absorbing:
        return changes
    x, weight, paid = v.after(changes).x, v[boundaries.weight], [v[k] for k in boundaries.accounts]
    for boundary, margin in enumerate(absorbing.margins(tick.t, x, v)):
        leaving = apply("select", margin <= 0, weight, 0.0)
        paid = _credited(paid, leaving, boundaries.payments(tick.t, x, v, boundary))
        weight = weight - leaving
    return changes | {boundaries.weight: weight} | dict(zip(boundaries.accounts, paid, strict=True))


@lru_cache(maxsize=256)
def _bounded(
    programs: Programs, structure: Structure, boundaries: Boundaries, acts_on_dates: bool
) -> Programs:
    assert programs.step is not None
    start = {boundaries.weight: 1.0} if boundaries.absorb else {}
    return replace(
        programs,
        step=partial(_step, programs.step, structure, boundaries),
        factors=programs.factors + bool(boundaries.reflect),  # for the lowest point of the bridge
        reading=PAIRED,
        start={**programs.start, **start, **dict.fromkeys(boundaries.accounts, 0.0)},
        at_date=partial(_at_date, boundaries) if acts_on_dates else None,
    )


def _convergence(given: Convergence, needs: Needs, boundaries: Boundaries) -> Convergence:
    """A path that passes within √h of an absorbing boundary, as a share √h do, differs by √h."""
    rate = min(given.rate, given.absorbed_rate if boundaries.absorb else _REFLECTED_RATE)
    found = given._replace(rate=rate, is_exact=False)
    if boundaries.absorb and needs.report.lands_on_a_date and given.early_rate <= 1:
        found = found._replace(is_proven=False)
    is_slow, doubt = needs.report.verdict
    if doubt:
        return found._replace(rate=1.0 if is_slow else 1.5, is_proven=is_slow, slow_because=doubt)
    return found


def with_boundaries(scheme: Scheme, needs: Needs) -> Scheme:
    """A user's `absorb` and `reflect`, or an option's barrier."""
    if not (boundaries := needs.boundaries) or scheme.heston:
        return scheme
    return replace(
        scheme,
        programs=_bounded(
            scheme.programs, needs.structure, boundaries, needs.report.lands_on_a_date
        ),
        convergence=_convergence(scheme.convergence, needs, boundaries),
        weight=None,
        takes_price_jumps=False,
    )
