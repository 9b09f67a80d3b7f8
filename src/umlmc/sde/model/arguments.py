"""The arguments of `SDE`, checked, and made into a `Model`."""

import copy
import math
import pickle
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from umlmc.compiler.functions import Function
from umlmc.compiler.rebinding import frozen
from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.jumps import Jumps
from umlmc.sde.model import boundaries, jump_kinds, parameters, payoffs
from umlmc.sde.model.boundaries import Boundaries
from umlmc.sde.model.equation import MAX_DIMENSION, OWN_SAMPLER, Equation, read_equation
from umlmc.sde.model.inputs import drawn, is_random, laws_of
from umlmc.sde.model.model import Model, Origin
from umlmc.sde.model.parameters import Layout
from umlmc.sde.model.payoffs import EXIT_CDF, SURVIVAL, TERMS, VALUE, Named, PayoffFunction
from umlmc.sde.model.reading import Reader
from umlmc.sde.programs import component, parameter
from umlmc.support import checks
from umlmc.support.labels import refuse_labelled
from umlmc.support.text import summarised

_REPLACEABLE = ("x0", "horizon", "dates", "jumps", "payoff", *TERMS, *boundaries.ARGUMENTS)


def _checked_start(x0: Any) -> tuple[Any, Floats]:
    """As a number or a list, some of them `Drawn`; and as an array."""
    refuse_labelled("x0", x0)
    x0 = drawn("x0", x0)
    if np.ndim(x0) > 1 or not np.size(x0):
        raise ValueError("x0 must be a number, or a flat sequence of numbers")
    if np.size(x0) > MAX_DIMENSION:
        raise ValueError(
            f"x0 may have at most {MAX_DIMENSION:,} components, not {np.size(x0):,}. {OWN_SAMPLER}"
        )
    start = np.reshape([checks.number("x0", each) for each in np.ravel(x0).tolist()], np.shape(x0))
    return x0 if is_random(x0) else start.tolist(), start


def checked_times(dates: Any, horizon: Any) -> tuple[Floats | None, float]:
    """With no horizon, functions are checked up to the last date, or to t = 1."""
    is_infinite = isinstance(horizon, float) and horizon == math.inf
    return mesh.checked_dates(dates, None if is_infinite else horizon)


def _constant(value: float, x: Any) -> float:
    return value


def _read_payoff(given: Mapping[str, Any], reader: Reader) -> str | PayoffFunction:
    payoff = given["payoff"]
    if payoff is None:
        is_absorbed = given["absorb"] is not None and given["on_exit"] is None
        return SURVIVAL if is_absorbed and given["dates"] is not None else VALUE
    if isinstance(payoff, str):
        return checks.choice("payoff", payoff, payoffs.NAMES)
    if isinstance(payoff, int | float):
        payoff = partial(_constant, checks.number("payoff", payoff))
    return payoffs.read_function(payoff, reader, given["dates"])


def _check_boundaries(payoff: Named | PayoffFunction, found: Boundaries | None) -> None:
    name = payoff.name if isinstance(payoff, Named) else ""
    if name in (SURVIVAL, EXIT_CDF) and not (found and found.absorb):
        raise ValueError(f"the payoff {name} needs a boundary to leave by: give absorb")
    if name == EXIT_CDF and found and (found.on_exit or isinstance(found.absorb, Function)):
        raise ValueError(
            "the payoff exit-cdf needs absorb to be a pair (lower, upper), and takes no on_exit. "
            'For another boundary, take 1 less the payoff "survival"'
        )
    if found and isinstance(payoff, Named) and payoff.is_monitored:
        raise ValueError(
            "payoff: with absorb or reflect, an option that depends on the path needs dates. "
            "Give a barrier by absorb, and for an integral add a component whose drift is the "
            "integrand"
        )


def _check_horizon(given: Mapping[str, Any], payoff: Named | PayoffFunction) -> None:
    horizon, dates, is_named = given["horizon"], given["dates"], isinstance(payoff, Named)
    is_option = isinstance(payoff, Named) and payoff.style is not None
    if horizon == math.inf and dates is None:
        name = payoff.name if isinstance(payoff, Named) else ""
        if given.get("on_exit") is None and name != EXIT_CDF:
            raise ValueError("horizon may be infinite only with absorb, and an on_exit to pay")
        if name not in (VALUE, EXIT_CDF):
            raise ValueError("payoff has no effect with an infinite horizon: on_exit pays instead")
    if dates is None or horizon is None or dates[-1] >= horizon * (1 - 1e-12):
        return
    if given.get("absorb") is not None and (is_option or not is_named):
        raise ValueError(
            "dates must end at the horizon, since a path is paid only if it lasts so long"
        )
    if not is_option and not (horizon == math.inf and given.get("absorb") is not None):
        raise ValueError(
            f"horizon has no effect, since the payoff sees only the dates, which end at "
            f"{dates[-1]:g}. Add {horizon:g} to the dates, or leave the horizon out"
        )


def assembled(
    origin: Origin, equation: Equation, start: Floats, values: Floats, given: Mapping[str, Any]
) -> Model:
    """With the payoff, the times and the boundaries of some arguments, which are recorded."""
    dates, horizon = checked_times(given["dates"], given["horizon"])
    payoff, terms = given["payoff"], dict[str, float]()
    if isinstance(payoff, str):
        payoff, terms, dates = payoffs.read_named(payoff, given, dates, horizon)
    found, positions = boundaries.of(given)
    _check_boundaries(payoff, found)
    _check_horizon(given, payoff)
    if found and given["payoff"] == EXIT_CDF:
        found = found._replace(counts_exits=True)
    if dates is None:
        dates = np.array([math.inf if given["horizon"] == math.inf else horizon])
    return Model(origin, equation, start, values, dates, payoff, terms | positions, {}, found)


def _kept_terms(old: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`old` after the `changes`, without what those leave with no effect."""
    new = {**old, **changes}
    payoff = new["payoff"]
    name = checks.choice("payoff", payoff, payoffs.NAMES) if isinstance(payoff, str) else None
    unused = {*TERMS} - {*payoffs.terms_of(name)}
    if changes.get("dates") is not None and not payoffs.terms_of(name):
        unused.add("horizon")
    return new | dict.fromkeys(unused - changes.keys())


class _Written(dict[str, Any]):
    """A copy of each argument that may hold a function. Plain pickle cannot take a lambda."""

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # slow to import

        return _unpickled, (cloudpickle.dumps(dict(self)),)


def _unpickled(written: bytes) -> _Written:
    return _Written(pickle.loads(written))


@dataclass(frozen=True, eq=False)
class _Statement:
    """The `Origin` of a user's model."""

    shares_terms: ClassVar[bool] = False

    equation: Equation
    layout: Layout
    given: dict[str, Any]  # the arguments that may be replaced, with their functions recorded
    parameters: dict[str, Any]
    written: _Written

    @property
    def arguments(self) -> dict[str, Any]:
        found = {name: self.given[name] for name in ("x0", "horizon", "dates")}
        found |= {"jumps": self.given["jumps"]} if self.given["jumps"] else {}
        for name in (*boundaries.ARGUMENTS, *TERMS):
            if self.given[name] is not None and "function" not in boundaries.shown(
                self.given[name]
            ):
                found[name] = self.given[name]
        if payoffs.terms_of(self.given["payoff"]):
            found.setdefault("rate", 0.0)
        return found | self.parameters

    @property
    def definition(self) -> dict[str, object]:
        payoff = getattr(self.given["payoff"], "source", self.given["payoff"])
        numbers = {name: each for name, each in self.arguments.items() if name != "jumps"}
        manner = {"stratonovich": self.equation.is_stratonovich}
        return self.written | manner | numbers | {"payoff": payoff}

    @property
    def name(self) -> str:
        """Results of formats 1 to 3 have nothing else by which to know their problem."""
        given, (dates, horizon) = (
            self.given,
            checked_times(self.given["dates"], self.given["horizon"]),
        )
        is_endless = given["horizon"] == math.inf and dates is None
        x0 = given["x0"] if is_random(given["x0"]) else np.ravel(given["x0"]).tolist()
        shown: dict[str, object] = {"x0": x0, "horizon": math.inf if is_endless else horizon}
        if isinstance(given["payoff"], str):
            shown["payoff"] = given["payoff"]
            terms = {name: np.asarray(given[name] or 0, dtype=float).tolist() for name in TERMS}
            shown |= {name: value for name, value in terms.items() if value}
        parts = (name for name in boundaries.ARGUMENTS if given[name] is not None)
        shown |= {name: boundaries.shown(given[name]) for name in parts}
        shown |= self.layout.described(self.parameters)
        shown |= {} if dates is None else {"dates": summarised(dates)}
        shown |= {"jumps": [kind.given for kind in given["jumps"]]} if given["jumps"] else {}
        manner = " by Stratonovich" if self.equation.is_stratonovich else ""
        return f"SDE({', '.join(f'{key}={value}' for key, value in shown.items())}){manner}"

    def require_free(self, names: Iterable[str]) -> None:
        self.layout.require_free(names)

    def replaced(self, changes: Mapping[str, Any]) -> Model:
        self.layout.require_free(changes)
        known = dict.fromkeys([*self.arguments, "payoff", *TERMS, "on_exit"])
        for name in changes.keys() - known:
            raise ValueError(f"there is no {name} to replace, only {', '.join(known)}")
        numbers = {name: each for name, each in changes.items() if name in self.parameters}
        others = {name: each for name, each in changes.items() if name not in numbers}
        written = {name: _copied(each) for name, each in others.items() if name in self.written}
        return replace(
            self,
            given=_kept_terms(self.given, others),
            parameters=self.layout.checked(self.parameters | numbers),
            written=_Written(self.written | written),
        ).model()

    def model(self) -> Model:
        equation, given = self.equation, dict(self.given)
        given["x0"], start = _checked_start(given["x0"])
        if start.shape != equation.drift.shape:
            raise ValueError(f"x0 must keep its shape, {equation.drift.shape}, not {start.shape}")
        given["dates"], horizon = checked_times(given["dates"], given["horizon"])
        if given["dates"] is None and given["horizon"] != math.inf:
            given["horizon"] = horizon
        if np.ndim(given["strike"]):
            given["strike"] = np.asarray(given["strike"]).tolist()
        reader = Reader(start, equation.spread, horizon, self.layout.numbers(self.parameters))
        given |= boundaries.recorded(given, reader)
        given["jumps"] = jump_kinds.recorded(given["jumps"], reader)
        given["payoff"] = _read_payoff(given, reader)
        terms = {name: given[name] for name in TERMS}
        payoffs.refuse_unused(given["payoff"], terms | {"rate": given["rate"] or None})
        flat = self.layout.flat(self.parameters)
        x0 = given["x0"] if start.shape else [given["x0"]]
        laws = laws_of(map(component, range(start.size)), x0)
        laws |= laws_of(map(parameter, flat), flat.values())
        model = assembled(replace(self, given=given), equation, start.ravel(), reader.values, given)
        return replace(model, laws=laws, jumps=given["jumps"])


def _copied(argument: Any) -> Any:
    """What a function reads is copied, so that later changes do not count."""
    if isinstance(argument, tuple | list):
        return [_copied(each) for each in argument]
    if isinstance(argument, Jumps):
        argument = copy.copy(argument)
        vars(argument).update({name: _copied(each) for name, each in vars(argument).items()})
    return frozen(argument) if callable(argument) else argument


def _functions(model: Model) -> Iterator[object]:
    yield from (model.equation.drift, model.equation.diffusion)
    yield getattr(model.payoff, "function", None)
    for kind in model.jumps:
        yield from kind.functions
    for part in model.boundaries[:3] if model.boundaries else ():
        yield from part if isinstance(part, tuple) else [part]


def specify(arguments: Mapping[str, Any]) -> Model:
    """From all the arguments of `SDE`, by name."""
    given = {name: arguments[name] for name in _REPLACEABLE}
    given["rate"] = checks.number("rate", given["rate"]) or None
    given["x0"], start = _checked_start(given["x0"])
    _, horizon = checked_times(given["dates"], given["horizon"])
    taken = {"x0", "horizon", "dates", *(k for k in ("jumps", *TERMS) if given[k] is not None)}
    layout, values = parameters.read(arguments["parameters"], taken)
    drift, diffusion, correlation = (arguments[k] for k in ("drift", "diffusion", "correlation"))
    numbers, calculus = layout.numbers(values), arguments["calculus"]
    equation = read_equation(drift, diffusion, start, horizon, numbers, correlation, calculus)
    model = _Statement(equation, layout, given, values, _Written()).model()
    takers = (f for f in _functions(model) if isinstance(f, Function) and f.signature.parameters)
    if values and not any(takers):
        raise ValueError(
            "parameters has no effect, because no function takes it. Give a function one more "
            "argument, with no default, as in drift=lambda t, x, p: p.k * x"
        )
    held = ("drift", "diffusion", "correlation", "jumps", *boundaries.ARGUMENTS)
    assert isinstance(model.origin, _Statement)
    model.origin.written.update({name: _copied(arguments[name]) for name in held})
    return model
