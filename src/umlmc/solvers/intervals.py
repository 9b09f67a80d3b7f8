"""Student's interval for a sum of independent parts, and how an estimate is printed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.numerics.student import half_width
from umlmc.support import checks
from umlmc.support.text import with_error

Value = Any
"""A float, or an array if the problem has several outputs."""

_MOST_SHOWN = 10  # outputs


class Interval(NamedTuple):
    low: Value
    high: Value


def as_value(values: Any, shape: tuple[int, ...]) -> Value:
    if not shape and type(values) is float:
        return values
    array = np.array(values, dtype=float).reshape(shape)
    return array if shape else float(array)


def freedom_of(variances: Floats, freedoms: Sequence[int]) -> Floats:
    """Satterthwaite's degrees of freedom, for the sum of `variances` along their first axis."""
    variances = variances + 1e-300
    shares = np.moveaxis(variances / variances.sum(axis=0), 0, -1)
    return np.asarray(1 / (shares**2 @ [1 / freedom for freedom in freedoms]))


def student(
    mean: Value, error: Value, freedom: Value, confidence_level: float, bias: Value = 0.0
) -> Interval:
    """It is wider by the size of the `bias` on each side."""
    if not 0 < checks.number("confidence_level", confidence_level) < 1:
        raise ValueError(f"confidence_level must be between 0 and 1, not {confidence_level}")
    half = np.vectorize(half_width, [float])(freedom, confidence_level) * error + bias
    return Interval(*(as_value(mean + side * half, np.shape(half)) for side in (-1, 1)))


def in_lines(
    mean: Value, error: Value, interval: Interval, names: Sequence[str] = (), bias: Value = 0.0
) -> list[str]:
    """One for each of the first few outputs. `interval` is that of 95%."""
    columns = np.reshape([mean, error, *interval], (4, -1))
    lines = [
        f"{with_error(centre, spread)} ± {spread:.2g}   "
        f"(95% interval {with_error(low, spread)} to {with_error(high, spread)})"
        for centre, spread, low, high in columns.T[:_MOST_SHOWN]
    ]
    if np.any(bias):
        sizes = np.broadcast_to(bias, np.shape(mean)).ravel()
        lines = [
            f"{line[:-1]}, with a bias of {size:.2g})"
            for line, size in zip(lines, sizes, strict=False)
        ]
    names = names[:_MOST_SHOWN]
    for k, name in enumerate(names):
        lines[k] = f"{name:<{max(map(len, names))}}  {lines[k]}"
    if columns.shape[1] > _MOST_SHOWN:
        lines.append(f"and {columns.shape[1] - _MOST_SHOWN} more outputs")
    return lines
