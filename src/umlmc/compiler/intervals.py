"""Bounds on a function, from bounds on its arguments, for many intervals at once.

They bound what floating point gives, so nothing is rounded outwards. They leave NaN out.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np


class Interval(NamedTuple):
    """Each end is a number or an array."""

    low: Any
    high: Any


ZERO, EVERYTHING = Interval(0.0, 0.0), Interval(-math.inf, math.inf)
_LEAST_LOG_GAMMA = -0.12148629053584962  # for a positive argument, near 1.46
Unary = Callable[[Interval], Interval]


def hull(*values: Any) -> Interval:
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def where(condition: Any, yes: Interval, no: Interval) -> Interval:
    return Interval(np.where(condition, yes.low, no.low), np.where(condition, yes.high, no.high))


def holds(a: Interval, value: float) -> Any:
    return (a.low <= value) & (value <= a.high)


def rising(function: Callable[..., Any]) -> Callable[..., Interval]:
    """For a function that rises with every argument."""
    return lambda *all: Interval(function(*(a.low for a in all)), function(*(a.high for a in all)))


def monotone(function: Callable[[Any], Any], domain: Interval) -> Unary:
    return lambda a: hull(*(function(np.clip(end, *domain)) for end in a))


def subtract(a: Interval, b: Interval) -> Interval:
    return Interval(a.low - b.high, a.high - b.low)


def multiply(a: Interval, b: Interval) -> Interval:
    # An infinite end is only a bound, so zero times it is zero.
    corners = (np.multiply(u, v) for u in a for v in b)
    return hull(*(np.where(np.isnan(corner), 0.0, corner) for corner in corners))


def absolute(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0.0), np.maximum(-a.low, a.high))


def even(function: Callable[[Any], Any]) -> Unary:
    """For a function that rises with |x|."""
    return lambda a: rising(function)(absolute(a))


def divide(a: Interval, b: Interval) -> Interval:
    # A divisor that only touches zero keeps its sign.
    low, high = b.low + 0.0, -(0.0 - b.high)
    quotients = hull(*(np.divide(u, v) for u in a for v in (low, high)))
    return where((b.low < 0) & (b.high > 0), EVERYTHING, quotients)


def less(a: Interval, b: Interval) -> Interval:
    return Interval(1.0 * (a.high < b.low), 1.0 * (a.low < b.high))


def less_equal(a: Interval, b: Interval) -> Interval:
    return Interval(1.0 * (a.high <= b.low), 1.0 * (a.low <= b.high))


def equal(a: Interval, b: Interval) -> Interval:
    surely = (a.low == b.high) & (a.high == b.low)
    return Interval(1.0 * surely, 1.0 * ((a.low <= b.high) & (b.low <= a.high)))


def select(condition: Interval, yes: Interval, no: Interval) -> Interval:
    never = (condition.low == 0) & (condition.high == 0)
    return where(never, no, where(holds(condition, 0.0), hull(*yes, *no), yes))


def wave(function: Callable[[Any], Any], crest: float) -> Unary:
    """For sin or cos, which is 1 at `crest`."""

    def passes(a: Interval, phase: float) -> Any:
        return np.floor((a.high - phase) / math.tau) * math.tau + phase >= a.low

    def bounds(a: Interval) -> Interval:
        low, high = hull(function(a.low), function(a.high))
        low = np.where(passes(a, crest + math.pi), -1.0, low)
        return Interval(low, np.where(passes(a, crest), 1.0, high))

    return bounds


def branch_of_tan(a: Interval) -> Interval:
    return Interval(np.rint(a.low / math.pi), np.rint(a.high / math.pi))


def tan(a: Interval) -> Interval:
    first, last = branch_of_tan(a)
    return where(first == last, rising(np.tan)(a), EVERYTHING)


def power(a: Interval, b: Interval) -> Interval:
    sizes = hull(*(np.power(u, v) for u in absolute(a) for v in b))
    is_even = (b.low == b.high) & (np.remainder(b.low, 2) == 0)
    signed = where(a.high < 0, Interval(-sizes.high, -sizes.low), hull(-sizes.high, sizes.high))
    return where((a.low >= 0) | is_even, sizes, where(b.low == b.high, signed, EVERYTHING))


def floor_divide(a: Interval, b: Interval) -> Interval:
    corners = (np.where(np.isinf(u), np.divide(u, v), np.floor_divide(u, v)) for u in a for v in b)
    return where(holds(b, 0.0), EVERYTHING, hull(*corners))


def remainder(a: Interval, b: Interval) -> Interval:
    first, last = floor_divide(a, b)
    corners = hull(*(np.remainder(u, v) for u in a for v in b))
    return where(first == last, corners, hull(0.0, *b))


def branch_of_gamma(a: Interval) -> Interval:
    """It varies where the interval holds a pole: 0, −1, −2 and so on."""
    return Interval(np.minimum(np.ceil(a.low), 1.0), np.minimum(np.floor(a.high) + 1, 1.0))


def log_gamma(a: Interval) -> Interval:
    """It is convex between its poles, so it lies above its tangent at the lower end."""
    from scipy import special  # slow to import

    first, last = branch_of_gamma(a)
    ends, slope = hull(special.gammaln(a.low), special.gammaln(a.high)), special.psi(a.low)
    dips = (slope < 0) & ~(special.psi(a.high) < 0)
    least = np.where(a.low > 0, _LEAST_LOG_GAMMA, special.gammaln(a.low) + slope * (a.high - a.low))
    return where(first == last, Interval(np.where(dips, least, ends.low), ends.high), EVERYTHING)


def gamma(a: Interval) -> Interval:
    from scipy import special

    first, last = branch_of_gamma(a)
    ends = special.gamma(a.low), special.gamma(a.high)
    dips = (special.psi(a.low) < 0) & ~(special.psi(a.high) < 0)
    nearest = np.where(dips, np.copysign(np.exp(log_gamma(a).low), ends[0]), ends[0])
    return where(first == last, hull(*ends, nearest), EVERYTHING)


def side_of_cut(y: Interval, x: Interval) -> Interval:
    """It varies where arctan2 may meet the negative axis."""
    return where(x.low > 0, ZERO, less(y, ZERO))


def arctan2(y: Interval, x: Interval) -> Interval:
    first, last = side_of_cut(y, x)
    corners = hull(*(np.arctan2(u, v) for u in y for v in x))
    return where(first == last, corners, Interval(-math.pi, math.pi))
