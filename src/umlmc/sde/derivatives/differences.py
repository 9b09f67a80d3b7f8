"""Derivatives of a mean by differences on common noise, for what has no tangents.

That is a built-in model, a function that was not recorded, and an argument that moves the mesh.
Every level of a difference is as unbiased as the problem's own. Its width is about a millionth of
the argument. The error that this leaves is measured, and no smaller one is claimed. Across a
discontinuity a difference would be zero on nearly every path, so that is refused.
"""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.problems import Known, Levels, Problem
from umlmc.sde.problem import PathProblem

SLOW_BECAUSE = (
    "A derivative turns each kink into a discontinuity, and not every one can be smoothed. A "
    "lookback has such kinks, and so has a diffusion with a kink or a root."
)
# Of the argument, for a first and a second derivative. They balance truncation against rounding.
_HALF_WIDTHS = (2.0**-20, 2.0**-13)
_NARROWER = (1.0, 2.0**-6, 2.0**-12, 2.0**-18)  # for an argument that matters on a finer scale
_ACCURACY = 1e-5  # of the derivative's size on a path
_PATHS = 256  # on which that is checked
_SMOOTH_IN = ("x0", "strike", "rate")  # a model's scheme may have kinks in its other arguments


class Direction(NamedTuple):
    label: str
    name: str
    row: int | None  # of an argument that is an array, when that is flattened


def refusal(name: str, reason: str) -> ValueError:
    return ValueError(
        f"umlmc has no unbiased derivative in {name}: {reason}. Take the difference of two "
        "estimates, with one plan and one seed, over a width of your own"
    )


def directions(problem: Any, names: Sequence[str]) -> list[Direction]:
    numeric = [
        name
        for name, value in problem.arguments.items()
        if isinstance(value, Real)
        or name == "x0"
        or (isinstance(value, np.ndarray) and name != "dates")
    ]
    problem.model.origin.require_free(names)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"gradient takes some of {', '.join(numeric)}, each once")
    found = []
    for name in names:
        if name not in numeric:
            raise ValueError(f"there is no {name} to differentiate in, only {', '.join(numeric)}")
        if shape := np.shape(problem.arguments[name]):
            places = enumerate(np.ndindex(shape))
            found += [Direction(f"d/d{name}{list(place)}", name, row) for row, place in places]
        else:
            found.append(Direction(f"d/d{name}", name, None))
    return found


def described(of: Any, names: Sequence[str]) -> tuple[str, tuple[int, ...], tuple[str, ...]]:
    """The name, the shape and the labels of a gradient."""
    within = [f" of {label}" if isinstance(label, str) else f" at {label:g}" for label in of.labels]
    if not within:
        within = [f" of output {k}" for k in range(math.prod(of.shape))] if of.shape else [""]
    each = directions(of, names)
    labels = tuple(direction.label + output for direction in each for output in within)
    return f"the gradient in {', '.join(names)} of {of.name}", (len(each), *of.shape), labels


class _Stencil(NamedTuple):
    """A sum of nearby problems, whose weights add up to zero."""

    sides: list[Any]
    weights: list[float]
    error: float = 0.0

    def draws(self, levels: Levels, size: int, seed: int, uniforms: Floats | None) -> list[Floats]:
        return [s.sample(levels, size, np.random.default_rng(seed), uniforms) for s in self.sides]

    def of(self, draws: list[Floats]) -> Floats:
        with np.errstate(invalid="ignore"):  # the caller reports draws that are not finite
            terms = (w * (d - draws[0]) for w, d in zip(self.weights[1:], draws[1:], strict=True))
            return sum(terms)  # type: ignore[return-value]


def _value(problem: Any, direction: Direction) -> float:
    return float(np.ravel(problem.arguments[direction.name])[direction.row or 0])


def _moved(centre: Any, moves: Sequence[tuple[Direction, float]]) -> Any:
    """None past the edge of an argument's range, or of a scheme's."""
    changes = {each.name: np.array(centre.arguments[each.name], dtype=float) for each, _ in moves}
    for direction, by in moves:
        changes[direction.name].flat[direction.row or 0] += by
    try:
        model = centre.model.origin.replaced(
            {name: each.tolist() for name, each in changes.items()}
        )
        other = PathProblem(replace(model, is_differenced=True))
        other.recipe = partial(_moved, centre, moves)
        same = (other.scheme.programs.step, other.scheme.programs.factors, other.cost((1, 2)))
    except ValueError:
        return None
    own = centre.scheme.programs
    return other if same == (own.step, own.factors, centre.cost((1, 2))) else None


def _stencil(centre: Any, along: Sequence[Direction], halves: Sequence[float]) -> _Stencil | None:
    """A central difference along each direction in turn. A first one may be one-sided."""
    values = [_value(centre, direction) for direction in along]
    halves = [(value + half) - value for value, half in zip(values, halves, strict=True)]
    sides, weights = [], []
    for signs in product((-1, 1), repeat=len(along)):
        moves = [sign * half for sign, half in zip(signs, halves, strict=True)]
        sides.append(_moved(centre, list(zip(along, moves, strict=True))))
        weights.append(1 / math.prod(2 * move for move in moves))
    if len(along) == 1 and sides.count(None) == 1:
        return _Stencil([side or centre for side in sides], [2 * weight for weight in weights])
    return None if None in sides else _Stencil(sides, weights)


def _error(stencil: _Stencil, wider: _Stencil, levels: Levels) -> tuple[float, float]:
    """Of truncation and rounding, on a usual path; and the size of the derivative."""
    draws = stencil.draws(levels, _PATHS, 0, None)
    with np.errstate(all="ignore"):
        near, far = stencil.of(draws), wider.of(wider.draws(levels, _PATHS, 0, None))
        near, far, paid = (np.nan_to_num(v, posinf=0, neginf=0) for v in (near, far, draws[0]))
    # One path in a hundred may straddle a kink, which averages out.
    truncation = np.quantile(np.abs(far - near), 0.99, axis=2).max()
    rounding = 2.0**-53 * np.abs(paid).mean(axis=2).max() * max(map(abs, stencil.weights))
    return float(truncation + rounding), float(np.abs(near).max())


def _checked(centre: Any, along: Sequence[Direction]) -> _Stencil:
    """The first stencil that agrees with one twice as wide. Zero has no scale, so 1 stands in."""
    known, base = centre.known, _HALF_WIDTHS[len(along) - 1]
    levels = (-1, known.min_level + 3 if known.max_level is None else known.min_level)
    sizes = np.array([abs(_value(centre, direction)) or 1.0 for direction in along])
    scales = [*(sizes * share for share in _NARROWER), np.maximum(sizes, 1.0)]
    found, names = [], " and ".join(direction.name for direction in along)
    for scale in scales:
        stencil, wider = (_stencil(centre, along, (k * base * scale).tolist()) for k in (1, 2))
        if stencil and wider:
            error, size = _error(stencil, wider, levels)
            if error <= _ACCURACY * size:
                return stencil._replace(error=error)
            found.append((error, size, stencil))
    if not found:
        raise ValueError(f"the problem changes its form as {names} moves")
    # Rounding is all that is left of a derivative that is next to zero.
    error, _, stencil = min(found, key=lambda each: each[0])
    return stencil._replace(error=error)


class Differences(Problem):
    """One output for each name, or component of x0. A payoff with several adds an axis."""

    has_normal_noise = True

    def __init__(
        self, problem: Any, names: tuple[str, ...], of: "Differences | None" = None
    ) -> None:
        """It is a second derivative, if it is `of` a first."""
        self._problem, self._names, self.arguments = problem, names, problem.arguments
        self.model = problem.model
        own, centre = directions(problem, names), problem.altered(is_differenced=True)
        for name in names:
            if reason := problem.facts.why_rough(name):
                raise refusal(name, reason)
        earlier = [directions(problem, of._names)] if of else []
        self._stencils = [_checked(centre, along) for along in product(own, *earlier)]
        self._centre, self._outputs, self._is_second = centre, math.prod(problem.shape), bool(of)
        self.name, self.shape, self.labels = described(of or problem, names)
        self.coupling, self.pace, self.weight = centre.coupling, centre.pace, centre.weight

    @property
    def definition(self) -> dict[str, object]:
        return {"gradient": self.labels, "of": self._problem.definition}

    def gradient(self, *names: str) -> Problem:
        problem, both = self._problem, {*names, *self._names}
        if self._is_second:
            raise ValueError("there are first and second derivatives, and no third")
        directions(problem, names)
        if problem.facts.is_smooth and both <= set(_SMOOTH_IN):
            return Differences(problem, names, self)
        if problem.model.is_built_in and problem.model.size == 1:  # tangents and weights may serve
            typed = problem.altered(scheme=None, is_built_in=False)
            return typed.gradient(*self._names).gradient(*names)  # type: ignore[no-any-return]
        raise refusal(
            f"{', '.join(self._names)} and then {', '.join(names)}",
            f"a second difference needs a smooth payoff, and one of {', '.join(_SMOOTH_IN)}",
        )

    def _sides(self) -> list[Any]:
        return [side for stencil in self._stencils for side in stencil.sides]

    def find_known(self) -> Known:
        centre = self._centre
        known: Known = centre.known
        sides = [side.known for side in self._sides()]
        # Branching gives a kink in the last state at least 3/2 (Giles and Haji-Ali).
        is_european = centre.scheme.roughness is not None and not centre.model.is_monitored
        is_proven = is_european and len(centre.model.dates) == 1
        is_proven &= centre.run.regularity.rate == math.inf
        is_proven &= known.variance_rate == known.best_rate >= 1.5
        return replace(
            known,
            min_level=max(side.min_level for side in sides),
            max_level=None if any(side.max_level is None for side in sides) else 0,
            variance_rate=1.5 if is_proven else None,
            best_rate=min(known.best_rate, 1.8),
            precision=max(stencil.error for stencil in self._stencils),
        )

    def prepare(self) -> None:
        self.sample((-1, 0), 1, np.random.default_rng(0))

    def sample(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None = None
    ) -> Floats:
        seed = int(rng.integers(2**63))
        parts = [each.of(each.draws(levels, size, seed, uniforms)) for each in self._stencils]
        return np.concatenate(parts, axis=1)

    def cost(self, levels: Levels) -> float:
        return float(len(self._sides()) * self._centre.cost(levels))

    def dimension(self, levels: Levels) -> int:
        return int(self._centre.dimension(levels))

    def chunk(self, levels: Levels) -> int:
        return max(int(self._centre.chunk(levels)) // (2 * len(self._sides())), 64)

    def why_slow(self, beta: float) -> str:
        return SLOW_BECAUSE

    def tilt(self, level: int, shifts: Floats, shares: Floats, baselines: Floats) -> object:
        return self._centre.tilt(level, shifts, shares, np.zeros(self._outputs))

    def _with(self, change: Callable[[Any], Any]) -> Problem:
        twin = copy.copy(self)
        twin._centre = centre = change(self._centre)
        twin._stencils = [s._replace(sides=list(map(change, s.sides))) for s in self._stencils]
        twin.remarks, twin.coupling = centre.remarks, centre.coupling
        twin.pace, twin.weight = centre.pace, centre.weight
        twin.known = replace(self.known, safe_level=centre.known.safe_level)
        return twin

    def tilted(self, tilt: object) -> Problem:
        return self._with(lambda side: side.tilted(tilt))

    def turned(self, axes: Floats) -> Problem:
        return self._with(lambda side: side.turned(axes))

    def sharpened(self) -> Problem | None:
        return self._centre.sharpened() and self._with(lambda side: side.sharpened())
