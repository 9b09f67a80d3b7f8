"""Derivatives of a mean, as a problem made from a problem.

Each is a central difference on common noise, over a width so small that the payoff moves by about a
millionth of its deviation. Every level of that is as unbiased as the problem's own. The width
leaves a relative error near 10⁻¹², and rounding one near 10⁻¹⁰. Across a jump the difference would
be zero on nearly every path, so jumps are refused.
"""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.problems import Known, Levels, Problem

_MOVE = 1e-6  # of the payoff's deviation
_PATHS = 256  # on which the width is chosen


class _Direction(NamedTuple):
    label: str
    name: str
    row: int | None  # of an argument that is a sequence


def _directions(problem: Any, names: tuple[str, ...]) -> Iterator[_Direction]:
    numeric = [
        name
        for name, value in problem.arguments.items()
        if isinstance(value, Real) or (name == "x0" and np.ndim(value) == 1)
    ]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"gradient takes some of {', '.join(numeric)}, each once")
    for name in names:
        if name not in numeric:
            raise ValueError(f"there is no {name} to differentiate in, only {', '.join(numeric)}")
        if reason := problem.why_rough(name):
            raise ValueError(
                f"no derivative in {name} has finite variance at finite cost: {reason}. Take the "
                "difference of two estimates, with one plan and one seed, over a width of your own"
            )
        if np.ndim(problem.arguments[name]):
            rows = range(len(problem.arguments[name]))
            yield from (_Direction(f"d/d{name}[{row}]", name, row) for row in rows)
        else:
            yield _Direction(f"d/d{name}", name, None)


class _Quotient(NamedTuple):
    above: Problem
    below: Problem
    width: float

    def sample(self, levels: Levels, size: int, seed: int, uniforms: Floats | None) -> list[Floats]:
        return [
            side.sample(levels, size, np.random.default_rng(seed), uniforms) for side in self[:2]
        ]


def _quotient(problem: Any, direction: _Direction, centre: Any) -> _Quotient:
    given = np.array(problem.arguments[direction.name], dtype=float)
    index = () if direction.row is None else direction.row
    value, known = float(given[index]), centre.known
    levels = (-1, known.min_level + 3 if known.max_level is None else known.min_level)

    def moved(to: float) -> tuple[Problem, float]:
        """At the edge of an argument's range, or of a scheme's, the difference is one-sided."""
        changed = given.copy()
        changed[index] = to
        try:
            other = problem.differenced(**{direction.name: changed.tolist()})
        except ValueError:
            return centre, value
        alike = (
            other.step.advance is centre.step.advance and other.step.factors == centre.step.factors
        )
        return (
            (other, to) if alike and other.cost((1, 2)) == centre.cost((1, 2)) else (centre, value)
        )

    def over(half: float) -> _Quotient:
        (above, high), (below, low) = moved(value + half), moved(value - half)
        if high == low:
            raise ValueError(f"the problem changes its form as {direction.name} leaves {value:g}")
        return _Quotient(above, below, high - low)

    # The size of a value says little of the scale on which it matters, so that is measured.
    half = _MOVE * (abs(value) or 1.0)
    for _ in range(3):
        quotient = over(half)
        above, below = quotient.sample(levels, _PATHS, 0, None)
        with np.errstate(all="ignore"):
            moves = (np.abs(above - below).max(axis=2) / np.ptp(above, axis=2)).ravel()
        move = moves[np.isfinite(moves)].max(initial=0)
        if not move or _MOVE / 30 < move < 30 * _MOVE:
            break
        half = min(max(half * _MOVE / move, 2.0**-44 * abs(value)), 1e3 * half)
    return quotient


class Gradient(Problem):
    """One output for each name, or row of x0. A payoff with several adds an axis."""

    has_normal_noise = True

    def __init__(self, problem: Any, names: tuple[str, ...]) -> None:
        directions, centre = list(_directions(problem, names)), problem.differenced()
        self._quotients = [_quotient(problem, direction, centre) for direction in directions]
        self._centre, self._outputs = centre, math.prod(problem.shape)
        self.name = f"the gradient in {', '.join(names)} of {problem.name}"
        self.shape = (len(directions), *problem.shape)
        within = [f" at {date:g}" for date in problem.labels] or [
            f" of output {k}" * bool(problem.shape) for k in range(self._outputs)
        ]
        self.labels = tuple(d.label + output for d in directions for output in within)
        self.coupling, self.pace, self.weight = centre.coupling, centre.pace, centre.weight

    def find_known(self) -> Known:
        centre = self._centre
        known: Known = centre.known
        sides = [side.known for quotient in self._quotients for side in quotient[:2]]
        return replace(
            known,
            min_level=max(side.min_level for side in sides),
            max_level=None if any(side.max_level is None for side in sides) else 0,
            # Branching gives a kink in the last state at least 3/2 (Giles and Haji-Ali).
            variance_rate=1.5 if centre.is_european and centre.step.proven else None,
            best_rate=min(known.best_rate, 1.8),
            precision=0.0,
        )

    def prepare(self) -> None:
        self.sample((-1, 0), 1, np.random.default_rng(0))

    def sample(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None = None
    ) -> Floats:
        seed, parts = int(rng.integers(2**63)), []
        for quotient in self._quotients:
            above, below = quotient.sample(levels, size, seed, uniforms)
            with np.errstate(invalid="ignore"):  # the caller reports draws that are not finite
                parts.append((above - below) / quotient.width)
        return np.concatenate(parts, axis=1)

    def cost(self, levels: Levels) -> float:
        return float(2 * len(self._quotients) * self._centre.cost(levels))

    def dimension(self, levels: Levels) -> int:
        return int(self._centre.dimension(levels))

    def chunk(self, levels: Levels) -> int:
        return max(int(self._centre.chunk(levels)) // (4 * len(self._quotients)), 64)

    def why_slow(self, beta: float) -> str:
        return (
            "A derivative turns each kink into a jump, and only one in the last state can be "
            "smoothed. A lookback has others, and so has a coefficient with a kink or a root."
        )

    def tilt(self, level: int, shifts: Floats, shares: Floats, baselines: Floats) -> object:
        return self._centre.tilt(level, shifts, shares, np.zeros(self._outputs))

    def _with(self, change: Callable[[Any], Any]) -> Problem:
        twin = copy.copy(self)
        twin._centre = centre = change(self._centre)
        twin._quotients = [_Quotient(change(a), change(b), w) for a, b, w in self._quotients]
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
