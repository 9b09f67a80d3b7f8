"""How a result's outputs vary together, and what follows for a function of their means.

A covariance is kept as a factor F, whose FᵀF it is. That needs only as many rows as there are
batches, and a difference of two outputs that nearly cancel keeps its digits.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.solvers.intervals import Interval, Value, as_value, freedom_of, in_lines, student
from umlmc.support.text import Printable, Table

_MOST_NUMBERS, _LEAST_GROUPS = 2**17, 32  # that a round keeps; the second, whatever it takes
_STEP = 0.25  # of a row of the factor. Short beside the error, and long beside a solver's tolerance
_PAIRS = 32  # of points, scattered as the estimate is, at which a function meets its tangent
# The miss there, over the standard error. With this much a square's 95% interval covers 94%.
_MOST_BEND = 0.15


class Spread(NamedTuple):
    """A covariance, as a factor with a column for each output."""

    factor: Floats
    freedom: int


class Groups:
    """Batches dealt in turn into a bounded number of groups. Most often each is its own."""

    def __init__(self, batches: int) -> None:
        self._batches, self._seen = batches, 0
        self._sums = self._origin = np.zeros((0, 0))

    def add(self, estimates: Floats) -> None:
        """`estimates` is (outputs, batches)."""
        outputs, count = estimates.shape
        if not self._seen:
            groups = min(self._batches, max(_MOST_NUMBERS // outputs, _LEAST_GROUPS))
            self._sums, self._origin = np.zeros((groups, outputs)), estimates[:, 0].copy()
        turns = np.arange(self._seen, self._seen + count) % len(self._sums)
        np.add.at(self._sums, turns, estimates.T - self._origin)
        self._seen += count

    def spread(self) -> Spread:
        """Of one batch. It is unbiased however they were grouped, as they are independent."""
        sums = self._sums[: self._seen]
        sizes = np.bincount(np.arange(self._seen) % len(sums))[:, None]
        deviations = sums / sizes - sums.sum(axis=0) / self._seen
        factor = deviations * np.sqrt(sizes / (len(sums) - 1))
        if factor.shape[1] == 1:
            factor = np.hypot.reduce(factor, keepdims=True)
        elif len(factor) > factor.shape[1]:
            factor = np.linalg.qr(factor, mode="r")
        return Spread(factor, len(sums) - 1)


@dataclass(frozen=True, repr=False, eq=False)
class Derived(Printable):
    """A function of estimated means. It is not unbiased, but its bias is of the order of tol².

    Attributes:
        mean: The function, at the means.
        standard_error: By the delta method.
        freedom: The degrees of freedom of that.
        warnings: Reasons to doubt the interval.
        bias: What the means' own bias may add, or 0 if they have none. The interval includes it.
    """

    mean: Value
    standard_error: Value
    freedom: Value
    warnings: tuple[str, ...]
    bias: Value = 0.0

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """Student's interval, as `(low, high)`."""
        return student(self.mean, self.standard_error, self.freedom, confidence_level, self.bias)

    def _parts(self) -> tuple[list[str], Table, tuple[str, ...]]:
        lines = in_lines(self.mean, self.standard_error, self.confidence_interval(), (), self.bias)
        kind = "BIASED" if np.any(self.bias) else "unbiased"
        lines.append(f"a function of {kind} means; its own bias is of the order of tol²")
        return lines, [], self.warnings


class _Nearby:
    """A user's function, near the means."""

    def __init__(self, function: Callable[[Value], Any], mean: Value) -> None:
        if not callable(function):
            raise ValueError(f"apply needs a function of the means, not {function!r}")
        self._function, self._mean, self._given = function, np.ravel(mean), np.shape(mean)
        with np.errstate(all="ignore"):
            returned = function(as_value(mean, self._given))
        value = np.asarray(returned)
        if value.dtype.kind not in "biuf" or not value.size or not np.isfinite(value).all():
            raise ValueError(f"apply's function must return finite numbers, not {returned!r}")
        self.value, self.shape = value.astype(float).ravel(), value.shape

    def changes(self, moves: Floats) -> Floats:
        """What each row of `moves` adds to the value. NaN where the function is not defined."""
        values = np.full((len(moves), len(self.value)), np.nan)
        for row, move in zip(values, moves, strict=True):
            try:
                row[:] = np.ravel(self._function(as_value(self._mean + move, self._given)))
            except (ArithmeticError, ValueError, TypeError):  # TypeError: a complex root
                continue
        return np.where(np.isfinite(values), values - self.value, np.nan)

    def slopes(self, rows: Floats) -> Floats:
        """Along each row. At the edge of the function's domain, they are one-sided."""
        ahead, behind = self.changes(_STEP * rows), -self.changes(-_STEP * rows)
        ahead = np.where(np.isnan(ahead), behind, ahead)
        behind = np.where(np.isnan(behind), ahead, behind)
        return (ahead + behind) / (2 * _STEP)

    def reach(self, sizes: Floats) -> Floats:
        """How far it can move, if each mean moves by up to its entry of `sizes`."""
        total = np.zeros_like(self.value)
        for k in np.flatnonzero(sizes).tolist():
            total += np.abs(self.slopes(np.eye(1, len(sizes), k) * sizes)[0])
        return total

    def bends(self, rows: Floats, slopes: Floats) -> bool:
        """Whether its tangent misses it by much, where the estimate might as well have fallen."""
        normals = np.random.default_rng(0).standard_normal((_PAIRS, len(rows)))
        normals = np.vstack([normals, -normals])
        misses = self.changes(normals @ rows) - normals @ slopes
        rounding = np.abs(self.changes(np.spacing(self._mean) * self._jitter())).max(axis=0)
        allowed = _MOST_BEND * np.linalg.norm(slopes, axis=0) + rounding
        return not np.all(np.linalg.norm(misses, axis=0) <= math.sqrt(len(misses)) * allowed)

    def _jitter(self) -> Floats:
        """A few moves of the means, in units of their last place."""
        return 64 * np.random.default_rng(0).standard_normal((4, len(self._mean)))


def derived(
    function: Callable[[Value], Any],
    mean: Value,
    parts: Sequence[Spread],
    notes: Sequence[str],
    bias: Value = 0.0,
) -> Derived:
    """The delta method, for a `mean` whose error is the sum of independent `parts`."""
    nearby = _Nearby(function, mean)
    with np.errstate(all="ignore"):
        slopes = [nearby.slopes(part.factor) for part in parts]
        bends = nearby.bends(np.vstack([part.factor for part in parts]), np.vstack(slopes))
        reach = nearby.reach(np.broadcast_to(bias, np.shape(mean)).ravel())
    variances = np.array([(each**2).sum(axis=0) for each in slopes])
    if not (np.isfinite(variances).all() and np.isfinite(reach).all()):
        raise ValueError("apply's function is not defined near the means; use a smaller tol")
    if bends:
        notes = [
            *notes,
            "The function bends too much, or is not defined, within the error of the means, so "
            "the interval may not hold. Estimate them to a smaller tol.",
        ]
    freedom = freedom_of(variances, [part.freedom for part in parts])
    values = (nearby.value, np.sqrt(variances.sum(axis=0)), freedom)
    value, error, freedom = (as_value(each, nearby.shape) for each in values)
    bias = as_value(reach, nearby.shape) if reach.any() else 0.0
    return Derived(value, error, freedom, tuple(notes), bias)
