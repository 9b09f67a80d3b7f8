"""A scalar problem, as the solver takes it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from generated.pde.elements import gauss


class Wall(NamedTuple):
    place: Any  # a number, or a function of t
    absorbs: bool = True


class Date(NamedTuple):
    """A path earns `pay(x)` at this time, before the horizon, and can earn more where `alive(x)`.

    One that is absorbed, however late, is paid `on_exit` in place of all that it has earned.
    """

    time: float
    pay: Callable
    alive: Callable = lambda x: 1.0


@dataclass(frozen=True)
class Equation:
    """The coefficients and `on_exit` take arrays of x. Payoffs take one number."""

    drift: Callable
    diffusion: Callable
    x0: Any  # a number, or a frozen SciPy distribution
    horizon: float
    payoff: Callable
    core: tuple[float, float]  # where most paths are, most of the time
    reach: tuple[float, float]  # beyond which next to none go
    spread: float  # about the deviation of the last state
    breaks: tuple = ()  # kinks of the coefficients in x, and points that resolve their bumps
    times: tuple = ()  # likewise in t, with their jumps
    payoff_breaks: tuple = ()
    lower: Wall | None = None  # where the diffusion vanishes and paths stay in, let it reflect
    upper: Wall | None = None
    # Paths outside this interval are absorbed too. It changes only at `times`, to `breaks`.
    within: Callable = lambda t: (-math.inf, math.inf)
    on_exit: Callable = lambda t, x: 0.0
    exit_breaks: tuple = ()  # jumps of `on_exit` in x, beyond a wall
    leaps: tuple = ()
    dates: tuple[Date, ...] = ()
    parameter: Callable | None = None  # from a count, about so many random values and their weights
    given: Callable | None = None  # from such a value, the fields that depend on it
    enough: float | None = None  # a doubt that will do, if one relative to the deviation will not


def uniform_values(low, width):
    """Gauss's rule for a parameter that is uniform, in the form of `Equation.parameter`."""

    def values(count):
        points, weights = gauss(count)
        return zip((low + width * (1 + points) / 2).tolist(), weights / 2, strict=True)

    return values
