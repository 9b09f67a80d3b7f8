"""A payoff as a user gives it: by name, or as a function of the states on the dates."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.facts.bounds import open_edges
from umlmc.compiler.functions import Function, Python, points_around
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Value, apply
from umlmc.numerics.jit import Floats
from umlmc.sde.mesh import MAX_DATES
from umlmc.sde.model.boundaries import Boundaries
from umlmc.sde.model.reading import Reader
from umlmc.sde.payoffs import OPTIONS
from umlmc.sde.payoffs.style import Style
from umlmc.sde.programs import State, Variables
from umlmc.support import checks

MAX_OUTPUTS = 2 * MAX_DATES
MAX_INPUTS = 2**16  # dates × components
MAX_STRIKES = 1024
# The payoffs that are no option. On dates, each has an output for every date.
VALUE, SURVIVAL, EXIT_CDF = "value", "survival", "exit-cdf"
NAMES = (VALUE, *OPTIONS, SURVIVAL, EXIT_CDF)
STATES = "states"  # not for users: all that `sample_paths` needs to know on each date
TERMS = ("strike", "barrier", "rate")


@dataclass(frozen=True, eq=False)
class PayoffFunction:
    function: Function  # of the first `width` components on each date, and the parameters
    dates: int  # or 0, if it takes only the last state
    width: int
    source: object = None  # the Python, to record again for other dates
    is_smooth: bool = False  # is that known, so that it need not be searched?

    @cached_property
    def may_be_discontinuous(self) -> bool:
        program = self.function.program
        return Flaw.JUMP in open_edges(program).values() or not program.is_transparent


def read_function(given: Any, reader: Reader, dates: Floats | None) -> PayoffFunction:
    """One that was read before is kept, if it fits."""
    count, start = 0 if dates is None else len(dates), reader.start
    if isinstance(given, PayoffFunction):
        if given.dates == count:
            return given
        given = given.source
    state = (count, *start.shape) if count else start.shape
    if math.prod(state) > MAX_INPUTS:
        raise ValueError(f"a payoff function can see at most {MAX_INPUTS:,} dates × components")
    flat, spread = (np.tile(np.ravel(each), count or 1) for each in (start, reader.spread))
    signature = Signature(False, state, tuple(reader.parameters))
    python = Python("payoff", given, signature, np.append(flat, reader.values))
    if len(python.shape) > 2 or not 1 <= math.prod(python.shape) <= MAX_OUTPUTS:
        raise ValueError(
            f"payoff must return 1 to {MAX_OUTPUTS:,} numbers, not shape {python.shape}"
        )
    function = python.translate(points_around(flat, spread, None, reader.values, count))
    return PayoffFunction(function, count, start.size, python.function)


class Named(NamedTuple):
    """It holds no numbers, only their names."""

    name: str
    dates: int  # that it looks at, or 0 if none were given
    strikes: tuple[str, ...] = ()  # if there is a list of them, each with an output

    @property
    def style(self) -> Style | None:
        return OPTIONS.get(self.name)

    @property
    def is_monitored(self) -> bool:
        return not self.dates and self.style is not None and self.style.at_date is not None

    def discounted(self, pay: Callable[[Variables], Value], v: Variables) -> State:
        """An option's outputs, from what it pays for one strike."""
        discount = apply("exp", -v["rate"] * v["horizon"])
        each = [v.after({"strike": v[name]}) for name in self.strikes] or [v]
        return [discount * pay(own) for own in each]


def terms_of(payoff: object) -> tuple[str, ...]:
    """Those of `TERMS` that it can use."""
    return (*OPTIONS[payoff].terms, "rate") if payoff in OPTIONS else ()


def refuse_unused(payoff: object, terms: Mapping[str, Any]) -> None:
    """`payoff` is a checked name, or a function. A term that was not given is None."""
    name = payoff if isinstance(payoff, str) else None
    for term in (key for key, value in terms.items() if value is not None):
        if term in terms_of(name):
            continue
        if name is None:
            raise ValueError(
                f"{term} has no effect on a payoff function: it applies only to a payoff given by "
                "name. Put it in the function"
            )
        if term == "strike" and name.startswith("lookback"):
            raise ValueError(
                f"strike has no effect on the payoff {name}, whose strike is the extreme of the "
                f"path. For a strike of your own, use fixed-{name}"
            )
        raise ValueError(f"{term} does not apply to the payoff {name}, so it would have no effect")


def _strikes(given: Any) -> dict[str, float]:
    if not np.ndim(given):
        return {"strike": checks.number("strike", given)}
    if np.ndim(given) > 1 or not 1 <= len(given) <= MAX_STRIKES:
        raise ValueError(f"strike must be a number, or a list of 1 to {MAX_STRIKES:,} numbers")
    listed = np.asarray(given).tolist()
    return {f"strike[{k}]": checks.number("strike", each) for k, each in enumerate(listed)}


def read_named(
    name: str, terms: Mapping[str, Any], dates: Floats | None, horizon: float
) -> tuple[Named, dict[str, float], Floats | None]:
    """With its numbers, and those of the dates that it looks at."""
    if (style := OPTIONS.get(name)) is None:
        return Named(name, 0 if dates is None else len(dates)), {}, dates
    for term in (key for key in style.terms if terms.get(key) is None):
        raise ValueError(f"the payoff {name} needs a {term}")
    if dates is not None and style.at_date is None:
        dates = dates[-1:]
    count, rate = 0 if dates is None else len(dates), checks.number("rate", terms.get("rate") or 0)
    checks.number("rate × horizon", rate * horizon, -700, 700)
    numbers = {"rate": rate, "horizon": horizon, "looks": count or horizon}
    if "barrier" in style.terms:
        numbers["barrier"] = checks.number("barrier", terms["barrier"])
    strikes = _strikes(terms["strike"]) if "strike" in style.terms else {}
    listed = tuple(strikes) if strikes and np.ndim(terms["strike"]) else ()
    return Named(name, count, listed), numbers | strikes, dates


class Outputs(NamedTuple):
    shape: tuple[int, ...] = ()
    labels: tuple[str | float, ...] = ()  # the name, the date or the strike of each


def _to_survivors(
    payoff: Named | PayoffFunction, dates: Floats, terms: Mapping[str, float]
) -> Outputs:
    if isinstance(payoff, PayoffFunction):
        return Outputs(payoff.function.shape, payoff.function.labels)
    if payoff.strikes:
        return Outputs((len(payoff.strikes),), tuple(terms[name] for name in payoff.strikes))
    if payoff.name == EXIT_CDF:
        places = [f"[{k}]" for k in range(payoff.dates)] or [""]
        labels = tuple(side + place for place in places for side in ("below", "above"))
        return Outputs((len(dates), 2) if payoff.dates else (2,), labels)
    if payoff.dates and not payoff.style:
        return Outputs((len(dates),), tuple(dates.tolist()))
    return Outputs()


def outputs(
    payoff: Named | PayoffFunction,
    boundaries: Boundaries | None,
    dates: Floats,
    terms: Mapping[str, float],
) -> Outputs:
    """If the payoff or `on_exit` gives one number, that serves for every output of the other."""
    shape, labels = _to_survivors(payoff, dates, terms)
    on_exit = boundaries and boundaries.on_exit
    if not isinstance(on_exit, Function) or getattr(payoff, "name", "") == STATES:
        return Outputs(shape, labels)
    given, paid = math.prod(shape), math.prod(on_exit.shape)
    if isinstance(payoff, Named) and payoff.dates and not payoff.style and paid > 1:
        raise ValueError("on_exit must be one number when there is an output for each date")
    if given > 1 and paid > 1 and on_exit.shape != shape:
        raise ValueError(
            f"payoff has the shape {shape}, so on_exit must have it too, or be one number, "
            f"not {on_exit.shape}"
        )
    if on_exit.labels and labels and isinstance(labels[0], str) and labels != on_exit.labels:
        raise ValueError(
            f"payoff and on_exit must return the same keys in the same order, not {labels} and "
            f"{on_exit.labels}"
        )
    if paid >= given and on_exit.shape:
        return Outputs(on_exit.shape, labels if given == paid and labels else on_exit.labels)
    return Outputs(shape, labels)
