"""A start or a parameter that is drawn once for each path."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from umlmc.sde.laws import Law, is_distribution, law_of


class Drawn(float):
    """A random input. Where one number is needed, as for a check or a scale, it is the median."""

    law: Law

    def __new__(cls, law: Law) -> Self:
        drawn = super().__new__(cls, float(law.at(0.0)))
        drawn.law = law
        return drawn

    def __reduce__(self) -> tuple[Any, ...]:
        return Drawn, (self.law,)

    def __repr__(self) -> str:
        return self.law.name


def drawn(name: str, given: Any) -> Any:
    """An argument, with a `Drawn` for it, or for each of its entries, that is a distribution."""
    if is_distribution(given):
        return Drawn(law_of(name, given))
    if hasattr(given, "rvs"):
        raise ValueError(
            f"{name} must have a law for each number, and these are independent. For correlated "
            "ones, combine independent parameters in the functions"
        )
    is_listed = isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)
    if name == "x0" and is_listed and np.ndim(given) == 1:
        return [drawn(name, each) for each in given]
    return given


def laws_of(names: Iterable[str], values: Iterable[Any]) -> dict[str, Law]:
    pairs = zip(names, values, strict=True)
    return {name: value.law for name, value in pairs if isinstance(value, Drawn)}


def is_random(argument: Any) -> bool:
    entries = argument if isinstance(argument, list) else [argument]
    return any(isinstance(each, Drawn) for each in entries)
