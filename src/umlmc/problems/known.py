"""What is known of a problem before anything is drawn."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Generic, TypeVar, cast

T = TypeVar("T")


@dataclass(frozen=True)
class Known:
    """Facts from theory, or from a problem's program. The defaults claim nothing."""

    # The levels.
    min_level: int = 0  # the coarser ones would mislead a pilot
    safe_level: int | None = 0  # the coarser ones can give NaN. None if all can
    max_level: int | None = None  # whose mean is the value wanted. No deeper one is drawn

    # The rates: E Δ_ℓ² = O(2^(−βℓ)), and the cost of Δ_ℓ grows like 2^(γℓ).
    variance_rate: float | None = None  # a β that is guaranteed
    rate_from: int = 0  # the level from which it holds, since coarser ones miss a narrow feature
    best_rate: float = math.inf  # the largest β that can be believed
    cost_rate: float | None = None  # γ, if the first levels' costs would overstate it

    # The draws.
    precision: float = 0.0  # of the formula behind one. No smaller error is claimed
    jumps: bool = False  # does one jump, as a function of its uniforms?
    flips: bool = False  # can a difference be a whole jump at any level, and only grow rarer?
    smooth: bool = False  # or is it so smooth that draws can agree only if they are constant?
    rare_chances: tuple[float, ...] = ()  # that one meets each far kink, bump or narrow window

    cautions: tuple[str, ...] = ()  # reasons to doubt all this, for the user


class Flag(Generic[T]):
    """A field of `Known`, read or set as an attribute of the problem, as up to release 0.2.0."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, problem: Any, owner: type) -> T:
        return cast(T, self if problem is None else getattr(problem.known, self._name))

    def __set__(self, problem: Any, value: T) -> None:
        problem.known = replace(problem.known, **{self._name: value})


def with_flags(known: Known, problem: object) -> Known:
    """`known`, with any `Flag` that the problem's class overrides."""
    kind = type(problem)
    names = [field.name for field in fields(Known) if hasattr(kind, field.name)]
    overridden = [name for name in names if not isinstance(getattr(kind, name), Flag)]
    return replace(known, **{name: getattr(problem, name) for name in overridden})
