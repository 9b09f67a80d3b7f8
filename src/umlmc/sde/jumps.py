"""`Jumps`, as a user states them."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.sde.laws import Law, is_distribution, law_of
from umlmc.sde.mesh import MAX_DATES
from umlmc.support import checks
from umlmc.support.text import summarised

MOST_KINDS = 32
_SAME_TIME = 1e-12  # of the last. The mesh would make one knot of two so close


def _checked_times(given: Any) -> Floats:
    times = np.atleast_1d(np.asarray(given))
    if times.ndim != 1 or times.dtype.kind not in "iuf" or not np.isfinite(times).all():
        raise ValueError(f"Jumps: times must be a sequence of finite numbers, not {given!r}")
    if len(times) > MAX_DATES:
        raise ValueError(f"Jumps: there can be at most {MAX_DATES:,} times, not {len(times):,}")
    if len(times) and times.min() < 0:
        raise ValueError(f"Jumps: times cannot be negative, but one is {times.min():g}")
    for k in np.flatnonzero(np.diff(times.astype(float)) <= _SAME_TIME * times[1:].max(initial=0)):
        raise ValueError(f"Jumps: times must increase, but {times[k + 1]:g} follows {times[k]:g}")
    return times.astype(float)


def _wants_parameters(size: Any) -> bool:
    if not callable(size) or is_distribution(size) or isinstance(size, np.ufunc):
        return False
    try:
        inspect.signature(size).bind(0.5)
    except TypeError:
        return True
    except ValueError:  # a built-in function
        pass
    return False


class Jumps:
    """One kind of jump, for the `jumps` of an `SDE`, `models.gbm` or `models.heston`.

    Args:
        rate: The mean number in a unit of time: a number, or a function rate(t, x).
        size: The law of z: a number, a SciPy distribution, or a function of one uniform.
        effect: effect(t, x, z) is the change in x, which is the state just before. By default it
            is z. In an `SDE` nothing is compensated. In a model z is the log size, there is no
            `effect`, and the drift is compensated for the jumps that have a `rate`.
        times: In place of a rate, when they come. A state that is read at such a time has jumped.

    With `parameters`, each function may take p last.

    Example:
        >>> import scipy.stats, umlmc
        >>> claims = umlmc.Jumps(2.0, scipy.stats.expon(scale=0.5), lambda t, x, z: -z)
        >>> doses = umlmc.Jumps(times=[8, 32, 56], size=100)
    """

    def __init__(
        self,
        rate: float | Callable[..., Any] | None = None,
        size: Any = 1.0,
        effect: Callable[..., Any] | None = None,
        *,
        times: Sequence[float] | None = None,
    ) -> None:
        if (rate is None) == (times is None):
            raise ValueError("Jumps takes a rate or times, and not both")
        if is_distribution(rate):
            raise ValueError(
                "Jumps: rate must be a number or a function rate(t, x). For a random rate, make "
                "it one of the parameters"
            )
        if not (effect is None or callable(effect)):
            raise ValueError(f"Jumps: effect must be a function effect(t, x, z), not {effect!r}")
        self.rate = (
            rate if rate is None or callable(rate) else checks.number("Jumps: rate", rate, 0)
        )
        self.times = None if times is None else _checked_times(times)
        self.size: Law | Callable[..., Any] = (
            size if _wants_parameters(size) else law_of("Jumps: size", size)
        )
        self.effect = effect

    def __repr__(self) -> str:
        """It is part of a problem's name."""
        if self.times is not None:
            when = f"times={summarised(self.times)}"
        else:
            when = f"rate={'a function' if callable(self.rate) else self.rate}"
        size = "a function" if callable(self.size) else self.size
        return f"Jumps({when}, size={size}{', effect=a function' if self.effect else ''})"


def listed(jumps: Any) -> tuple[Jumps, ...]:
    """A `jumps` argument: none, one, or a list."""
    every = () if jumps is None else tuple(jumps) if isinstance(jumps, list | tuple) else (jumps,)
    if not all(isinstance(each, Jumps) for each in every):
        raise ValueError(f"jumps must be a umlmc.Jumps, or a list of them, not {jumps!r}")
    if len(every) > MOST_KINDS:
        raise ValueError(f"jumps can be of at most {MOST_KINDS} kinds, not {len(every)}")
    return every
