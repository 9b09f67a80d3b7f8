"""Unbiased derivatives by differences of a tiny width, where paths move smoothly with an argument.

They serve what has no tangents: a built-in model, a function that was not recorded, and an argument
that moves the mesh. The width is about a millionth of the argument. The error that this leaves is
measured on single paths, and no smaller one is claimed.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.problems import Known
from umlmc.sde.derivatives import nearby
from umlmc.sde.derivatives.nearby import Neighbourhood, Point, Stencil
from umlmc.sde.derivatives.request import Direction, Request, Unbiased
from umlmc.sde.derivatives.sums import Sums
from umlmc.sde.problem import PathProblem

# Of the argument, for a first and a second derivative. They balance truncation against rounding.
_WIDTHS = (2.0**-20, 2.0**-12)
_NARROWER = (1.0, 2.0**-6, 2.0**-12, 2.0**-18)  # for an argument that matters on a finer scale
_ACCURACY = 1e-5  # of the derivative's size on a path
_LOOSE = 100  # times that, or the rounding error, beyond which paths do not move smoothly
_PATHS = 256  # on which these are checked
_THIRD_ORDER = {-1: -1 / 3, 0: -0.5, 1: 1.0, 2: -1 / 6}


def _settle(centre: PathProblem, side: PathProblem) -> bool:
    """So small a move changes nothing that the analysis finds, unless it changes the scheme."""
    own, other = centre.scheme.programs, side.scheme.programs
    if (own.step, own.factors) != (other.step, other.factors):
        return False
    side.run.regularity, side.known = centre.run.regularity, centre.known
    return side.cost((1, 2)) == centre.cost((1, 2))


class _Check:
    """Stencils on a few paths."""

    def __init__(self, around: Neighbourhood) -> None:
        known = around.centre.known
        self._levels = (-1, known.min_level + 3 if known.max_level is None else known.min_level)
        self._around, self._draws = around, dict[Point, Floats]()

    def _paid(self, point: Point) -> Floats:
        if point not in self._draws:
            side, rng = self._around.at(point), np.random.default_rng(0)
            assert side is not None
            self._draws[point] = side.sample(self._levels, _PATHS, rng)[0]
        return self._draws[point]

    def covers(self, *stencils: Stencil) -> bool:
        """Past the edge of its range, an argument may give no error until paths are drawn."""
        if not self._around.covers(*stencils):
            return False
        least = np.isfinite(self._paid(nearby.CENTRE)).sum() / 2
        return all(np.isfinite(self._paid(p)).sum() >= least for each in stencils for p in each)

    def error(self, stencil: Stencil, other: Stencil) -> tuple[float, float, float]:
        """Of truncation and of rounding, on a usual path; and the size of the derivative."""
        base = self._paid(nearby.CENTRE)
        with np.errstate(all="ignore"):
            sums = [sum(w * (self._paid(p) - base) for p, w in s.items()) for s in (stencil, other)]
        table = np.array([*sums, base])
        near, far, paid = np.where(np.isfinite(table), table, 0.0)
        # One path in a hundred may straddle a kink, which averages out.
        truncation = np.sort(np.abs(far - near))[:, -1 - _PATHS // 100].max()
        rounding = 2.0**-53 * np.abs(paid).mean(axis=1).max() * max(map(abs, stencil.values()))
        return float(truncation), float(rounding), float(np.abs(near).max())


def _pairs(term: Sequence[Direction], widths: list[float]) -> Iterator[tuple[Stencil, Stencil]]:
    """A quotient and another to check it by: a central one, and then for the edge of a range."""
    central, doubled = [True] * len(term), [2 * width for width in widths]
    if len(term) == 1:
        yield (
            nearby.difference(term, widths, central),
            nearby.along(term[0], _THIRD_ORDER, widths[0]),
        )
    else:
        yield nearby.difference(term, widths, central), nearby.difference(term, doubled, central)
    for sign in (1, -1) if len(term) == 1 else ():
        near, far = (
            nearby.difference(term, [sign * each[0]], [False]) for each in (widths, doubled)
        )
        yield near, far


def _checked(check: _Check, term: Sequence[Direction]) -> tuple[Stencil, float] | None:
    """The first stencil that passes, and its error. Zero has no scale, so 1 stands in."""
    sizes = np.array([abs(direction.value) or 1.0 for direction in term])
    found = []
    for scale in (*(sizes * share for share in _NARROWER), np.maximum(sizes, 1.0)):
        widths = list(map(nearby.exact_width, term, (_WIDTHS[len(term) - 1] * scale).tolist()))
        if pair := next((pair for pair in _pairs(term, widths) if check.covers(*pair)), None):
            truncation, rounding, size = check.error(*pair)
            if (error := truncation + rounding) <= _ACCURACY * size:
                return pair[0], error
            if truncation <= _LOOSE * max(_ACCURACY * size, rounding):
                found.append((pair[0], error))
    # Rounding is all that is left of a derivative that is next to zero.
    return min(found, key=lambda each: each[1], default=None)


class Differences(Unbiased, Sums):
    def __init__(
        self, request: Request, around: Neighbourhood, checked: list[tuple[Stencil, float]]
    ) -> None:
        Sums.__init__(self, around, [stencil for stencil, _ in checked])
        self._error = max(error for _, error in checked)
        self.answer(request)

    @classmethod
    def of(cls, request: Request) -> "Differences | None":
        """None if the paths, or the scheme, change abruptly as an argument moves."""
        around = Neighbourhood(request.problem.altered(is_differenced=True), _settle)
        check = _Check(around)
        checked = [_checked(check, term) for term in request.terms]
        return cls(request, around, [each for each in checked if each]) if all(checked) else None

    def _may_part(self) -> bool:
        return False

    def find_known(self) -> Known:
        centre, known = self._centre, self._centre.known
        # Branching gives a kink in the last state at least 3/2 (Giles and Haji-Ali).
        is_european = centre.scheme.roughness is not None and not centre.model.is_monitored
        is_proven = is_european and len(centre.model.dates) == 1
        is_proven &= centre.run.regularity.rate == math.inf
        is_proven &= known.variance_rate == known.best_rate >= 1.5
        events = (each._replace(size=float(np.max(each.size))) for each in known.rare_events)
        return replace(
            known,
            variance_rate=1.5 if is_proven else None,
            best_rate=min(known.best_rate, 1.8),
            precision=self._error + self._rounding * float(self._gains().max()),
            rare_events=tuple(events),
        )
