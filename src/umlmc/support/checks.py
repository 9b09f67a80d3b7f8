"""Argument checks whose messages name the argument."""

import math
from collections.abc import Collection
from numbers import Integral, Real


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number with low ≤ value ≤ high."""
    if (
        isinstance(value, bool)
        or not isinstance(value, float | int | Real)
        or not math.isfinite(value)
    ):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        limits = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {limits}, not {value}")
    return float(value)


def positive(name: str, value: object) -> float:
    checked = number(name, value)
    if checked <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return checked


def integer(name: str, value: object, low: float = 0, high: float = math.inf) -> int:
    """A whole number, which may be written as a float such as 1e6."""
    checked = number(name, value, low, high)
    if not checked.is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(value) if isinstance(value, int | Integral) else int(checked)


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """One of `choices`, in any letter case and with _ for -."""
    spelling = value.strip().lower().replace("_", "-") if isinstance(value, str) else None
    if spelling is None or spelling not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return spelling
