"""The same problem at nearby arguments, and stencils over those."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from umlmc.sde.derivatives.request import Direction
from umlmc.sde.problem import PathProblem

Point = tuple[tuple[Direction, float], ...]
"""How far it is from the centre, along each direction in which it is not 0."""
Stencil = dict[Point, float]
"""The weight of each point. They add up to zero."""
Rule = Mapping[int, float]
"""The weights at some multiples of a width of 1."""

_ROUNDING = 2.0**-45  # of a payoff, after many steps

CENTRE: Point = ()
# For a first and a second derivative. All are of second order.
CENTRAL: tuple[Rule, Rule] = {-1: -0.5, 1: 0.5}, {-1: 1.0, 0: -2.0, 1: 1.0}
ONE_SIDED: tuple[Rule, Rule] = {0: -1.5, 1: 2.0, 2: -0.5}, {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0}


def along(direction: Direction, rule: Rule, width: float, order: int = 1) -> Stencil:
    """A negative width turns a one-sided rule downwards."""
    return {((direction, k * width),) if k else CENTRE: w / width**order for k, w in rule.items()}


def added(*parts: tuple[float, Stencil]) -> Stencil:
    found = defaultdict[Point, float](float)
    for factor, stencil in parts:
        for point, weight in stencil.items():
            found[point] += factor * weight
    return dict(found)


def difference(
    term: Sequence[Direction], widths: Sequence[float], is_central: Iterable[bool]
) -> Stencil:
    """The quotient for a derivative in one direction or two, each with its own width."""
    rules = [CENTRAL if each else ONE_SIDED for each in is_central]
    if len(set(term)) == 1:
        return along(term[0], rules[0][len(term) - 1], widths[0], len(term))
    one, other = (along(d, r[0], w) for d, r, w in zip(term, rules, widths, strict=True))
    return {tuple(sorted(p + q)): a * b for p, a in one.items() for q, b in other.items()}


def exact_width(direction: Direction, width: float) -> float:
    """One that is added to the argument with no rounding."""
    return (direction.value + width) - direction.value


Settle = Callable[[PathProblem, PathProblem], bool]
"""settle(centre, side) gives a side what it can share with the centre, and says if it will do."""


def _moved(centre: PathProblem, point: Point, settle: Settle) -> PathProblem | None:
    changes = {each.name: np.array(centre.arguments[each.name], dtype=float) for each, _ in point}
    for direction, by in point:
        changes[direction.name].flat[direction.row or 0] += by
    try:
        model = centre.model.origin.replaced({name: v.tolist() for name, v in changes.items()})
        side = PathProblem(replace(model, is_differenced=centre.model.is_differenced))
        side.recipe = partial(_moved, centre, point, settle)  # type: ignore[assignment]
        return side if settle(centre, side) else None
    except ValueError:
        return None


class Neighbourhood:
    """It makes each nearby problem once. There is none past the edge of an argument's range."""

    def __init__(self, centre: PathProblem, settle: Settle) -> None:
        self.centre, self._settle = centre, settle
        self._made: dict[Point, PathProblem | None] = {CENTRE: centre}

    def __reduce__(self) -> tuple[object, ...]:
        return Neighbourhood, (self.centre, self._settle)

    def at(self, point: Point) -> PathProblem | None:
        if point not in self._made:
            self._made[point] = _moved(self.centre, point, self._settle)
        return self._made[point]

    @cached_property
    def rounding(self) -> float:
        """The size of that in a difference between levels, which a quotient magnifies."""
        known = self.centre.known
        if known.max_level is not None:
            return 0.0
        paid = self.centre.sample((-1, known.min_level + 3), 16, np.random.default_rng(0))
        return _ROUNDING * float(np.median(np.nan_to_num(np.abs(paid), posinf=0), axis=2).max())

    def covers(self, *stencils: Stencil) -> bool:
        return all(self.at(point) for stencil in stencils for point in stencil)
