"""A user's SDE, from plain Python functions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from umlmc.compiler.emit.jitting import MOST_IN_A_TUPLE
from umlmc.numerics.jit import Floats, require_compiler
from umlmc.problems import Problem
from umlmc.sde import mesh, payoffs
from umlmc.sde.forms.rows import Case
from umlmc.sde.jumps import Jumps
from umlmc.sde.jumps.happenings import Happenings
from umlmc.sde.jumps.user import Course
from umlmc.sde.laws.inputs import drawn
from umlmc.sde.payoffs.function import PayoffFunction
from umlmc.sde.problem import PathProblem
from umlmc.sde.stages import Payoff
from umlmc.sde.terrain.summary import MATERIAL
from umlmc.sde.user import timing
from umlmc.sde.user.coefficients import translated
from umlmc.sde.user.derivatives.problem import Source, first
from umlmc.sde.user.equation import MAX_DIMENSION, Equation
from umlmc.sde.user.parameters import Layout, read
from umlmc.sde.user.problem import EquationProblem
from umlmc.sde.user.stepping import Stepper
from umlmc.sde.walls import enclosure
from umlmc.sde.walls.given import Given, Reader
from umlmc.support import checks
from umlmc.support.text import summarised

_TERMS = ("strike", "barrier", "rate")
_ROOTED = (
    "it moves a CIR row for which the Feller condition fails, so paths reach the root at zero "
    "(for a price's delta, multiply that price by a parameter in the payoff)"
)


def _start(x0: Any) -> Floats:
    if np.ndim(x0) > 1 or not 1 <= np.size(x0) <= MAX_DIMENSION:
        raise ValueError(f"x0 must be a number, or a sequence of 1 to {MAX_DIMENSION} numbers")
    return np.reshape([checks.number("x0", value) for value in np.ravel(x0).tolist()], np.shape(x0))


def _constant(value: float, x: Any) -> float:
    return value


def _checked_payoff(payoff: Any) -> Any:
    if isinstance(payoff, int | float):
        return partial(_constant, checks.number("payoff", payoff))
    if isinstance(payoff, str):
        return checks.choice("payoff", payoff, (*payoffs.NAMES, enclosure.SURVIVAL))
    return payoff


def _is_option(payoff: Any) -> bool:
    return isinstance(payoff, str) and payoff not in ("value", enclosure.SURVIVAL)


def _terms(payoff: Any, strike: Any = None, barrier: Any = None, rate: Any = 0.0) -> dict[str, Any]:
    """Those that are given, if the payoff can use them."""
    given = zip(_TERMS, (strike, barrier, checks.number("rate", rate) or None), strict=True)
    terms = {name: value for name, value in given if value is not None}
    if not isinstance(payoff, str) and terms:
        raise ValueError("strike, barrier and rate apply only to a payoff given by name")
    if not _is_option(payoff) and terms.keys() - {"barrier"}:
        raise ValueError("strike and rate apply to an option, and payoff is value")
    return terms


def _labelled(paid: Payoff, on_exit: Any) -> Payoff:
    """By the keys of the dict that `on_exit` returns, if it does."""
    if not (keys := getattr(on_exit, "labels", ())):
        return paid
    if not paid.labels:
        return replace(paid, labels=keys) if paid.shape == on_exit.shape else paid
    if isinstance(paid.labels[0], str) and paid.labels != keys:
        raise ValueError(
            f"payoff and on_exit must return the same keys in the same order, not {paid.labels} "
            f"and {keys}"
        )
    return paid


def _made(
    equation: Equation, payoff: Any, walls: Given, layout: Layout, arguments: dict[str, Any]
) -> "SDE":
    problem = object.__new__(SDE)
    problem._walls = walls
    problem._assemble(equation, payoff, layout, arguments)
    return problem


class SDE(EquationProblem):
    """E payoff(X), where dX = drift(t, X) dt + diffusion(t, X) dB and X₀ = x0.

    The functions take one path, and are compiled here and now. No derivative is needed.

    Args:
        drift (Callable | ArrayLike): drift(t, x), or a constant. For a system, one entry for each
            row, or one for all.
        diffusion (Callable | ArrayLike): Likewise, and row i is then driven by Brownian motion i.
            It may instead give a matrix with a column for each Brownian motion, or for a scalar
            SDE a list of noises.
        x0 (float | Sequence): A number, or for a system a sequence. A SciPy distribution in place
            of any number is drawn once for each path.
        horizon: The end. By default the last of the `dates`, or 1. With `math.inf`, every path
            runs until it is absorbed.
        payoff: A function of the last state, which may return several numbers or a dict of them;
            a number; or a name, which reads row 0. By default it is "value", that row itself. With
            `absorb` and `dates` and no `on_exit`, it is "survival", which is 1.
        correlation: Of the Brownian motions: a matrix, or one number for every pair.
        strike: A named option's.
        barrier: A named option's, if it knocks in or out.
        rate: The rate at which a named option is discounted. A function is not.
        dates: Increasing times. A payoff function then gets x[k], the state on dates[k], and a
            name looks only at those.
        parameters (dict | dataclass): Numbers, arrays and SciPy distributions. Any function may
            take them as a last argument, and read `p.k` or `p["k"]`. `replace` and `gradient` know
            each name.
        calculus: "ito" or "stratonovich".
        jumps: One `Jumps`, or a list.
        absorb: Walls that end a path. A pair (lower, upper) bounds row 0, by numbers, functions of
            t, or None. It may also be a function of t and x that is positive inside.
        reflect: Walls that turn a scalar path back, as such a pair.
        on_exit: on_exit(t, x), or a number, is what an absorbed path pays in place of `payoff`.
            By default it pays 0.

    Example:
        >>> well = umlmc.SDE(lambda t, x: x - x**3, 0.7, x0=1, horizon=2, payoff=lambda x: x * x)
        >>> print(f"{umlmc.estimate(well, tol=5e-4, rng=1).mean:.2f}")
        0.85
    """

    def __init__(
        self,
        drift: Callable[..., Any] | ArrayLike,
        diffusion: Callable[..., Any] | ArrayLike,
        x0: Any,
        horizon: float | None = None,
        payoff: Callable[..., Any] | str | float | None = None,
        *,
        correlation: float | Sequence[Sequence[float]] | None = None,
        strike: float | None = None,
        barrier: float | None = None,
        rate: float = 0.0,
        dates: Sequence[float] | None = None,
        parameters: Any = None,
        calculus: str = "ito",
        jumps: Jumps | Sequence[Jumps] | None = None,
        absorb: Sequence[Any] | Callable[..., Any] | None = None,
        reflect: Sequence[Any] | None = None,
        on_exit: Callable[..., Any] | float | None = None,
    ) -> None:
        require_compiler()
        x0 = drawn("x0", x0)
        start, (times, end) = _start(x0), mesh.checked_dates(dates, enclosure.finite(horizon))
        if payoff is None:
            payoff = enclosure.usual_payoff(absorb, on_exit, dates)
        payoff = _checked_payoff(payoff)
        arguments: dict[str, Any] = {"x0": x0, "horizon": horizon, "dates": times}
        arguments |= {} if jumps is None else {"jumps": jumps}
        terms = _terms(payoff, strike, barrier, rate)
        layout, given = read(parameters, {*arguments, *terms})
        if _is_option(payoff) and "rate" not in given:
            terms = {"rate": 0.0} | terms
        values = layout.numbers(given)
        equation = translated(drift, diffusion, start, end, values, correlation, calculus)
        equation.written = {"drift": drift, "diffusion": diffusion, "correlation": correlation}
        equation.written |= {"absorb": absorb, "reflect": reflect, "on_exit": on_exit}
        equation.written |= {"jumps": jumps, "stratonovich": equation.stratonovich}
        reader = Reader(start, equation.spread, end, values)
        self._walls = Given.read(absorb, reflect, on_exit, reader)
        arguments |= self._walls.numbers()
        self._assemble(equation, payoff, layout, arguments | terms | given)
        _ = self._timing, self._met  # what cannot be answered is an error now, and not later
        if self.step.sharper and start.size <= MOST_IN_A_TUPLE:
            self.step.sharper()  # so that no estimate has to wait for the compiler

    def _assemble(
        self, equation: Equation, payoff: Any, layout: Layout, arguments: dict[str, Any]
    ) -> None:
        arguments = arguments | layout.checked(arguments) | {"x0": drawn("x0", arguments["x0"])}
        start, (dates, horizon) = (
            _start(arguments["x0"]),
            mesh.checked_dates(arguments["dates"], enclosure.finite(arguments["horizon"])),
        )
        if start.shape != equation.state:
            raise ValueError(f"x0 must keep its shape, {equation.state}, not {start.shape}")
        values, others = layout.numbers(arguments), arguments.keys() - layout.shapes.keys()
        terms = {name: arguments[name] for name in _TERMS if name in others}
        self._equation, self._values = equation, np.array([*values.values()], dtype=float)
        reader = self._reader = Reader(start, equation.spread, horizon, values)
        walls = self._walls = self._walls.updated(arguments, reader)
        name, walled = payoff if isinstance(payoff, str) else "", any(walls[:2])
        course = Course(start, equation.spread, values, horizon)
        happenings = Happenings(arguments | layout.flat(arguments), course)
        stepper = Stepper(equation, start.ravel(), self._values, walled, happenings)
        known: dict[str, object] = {"x0": start.ravel().tolist(), "horizon": horizon}
        paying: PayoffFunction | payoffs.Named
        if isinstance(payoff, str):
            rate = checks.number("rate", terms.get("rate", 0.0))
            options = {name: terms.get(name) for name in _TERMS[:2]}
            style = "value" if name == enclosure.SURVIVAL else name
            named = payoffs.Named(style, float(start.flat[0]), dates, horizon, rate, **options)
            is_digital = named.style == "digital-"
            looked_into = named.style not in ("", "value") and not (walled and is_digital)
            step, paid = stepper.for_named(named, looked_into and happenings.let_look_into(named))
            times, paying = named.dates, named
            known |= {"payoff": payoff.lower()} | {k: float(v) for k, v in terms.items() if v}
        else:
            paying = payoff = PayoffFunction.of(payoff, start, equation.spread, dates, values)
            times = np.array([horizon]) if dates is None else dates
            step, paid = stepper.for_function(payoff, times)
        ending = enclosure.Survivors(times, paid, name, dates is not None, arguments["horizon"])
        added = partial(happenings.added, np.array([math.inf]) if ending.is_endless else times)
        times, step, paid = enclosure.enclosed(
            walls, reader, equation.coefficients, step, ending, added, timing.survey
        )
        paid = _labelled(happenings.paying(paid, payoff, step), walls.on_exit)
        super().__init__(times, step, paid)
        functions = [equation.drift, equation.diffusion]
        if isinstance(payoff, PayoffFunction):
            functions.append(payoff.function)
        self.rough_in = happenings.rough_in(functions)
        self.doubts = happenings.cautions(step, functions)
        horizon = math.inf if ending.is_endless else horizon
        known |= {"horizon": horizon} | walls.described()
        self.partial_operations = stepper.partial_operations.union(
            getattr(payoff, "partial_operations", ())
        )
        self._source = Source(self, equation, start, values, paying, times)
        self.payoff, self._layout, self._driven = payoff, layout, stepper.driven
        self.maker = partial(_made, equation, payoff, walls, layout)
        self.arguments = (
            arguments
            | {"x0": start.tolist(), "dates": dates}
            | happenings.arguments
            | ({"horizon": horizon} if dates is None else {})
        )
        # The functions cannot be compared, but `resume` can check the numbers.
        known |= layout.described(arguments) | (
            {} if dates is None else {"dates": summarised(dates)}
        )
        known |= happenings.arguments
        self.name = (
            f"SDE({', '.join(f'{key}={value}' for key, value in known.items())}){equation.manner}"
        )

    @property
    def definition(self) -> dict[str, object]:
        given = {name: value for name, value in self.arguments.items() if name != "jumps"}
        payoff = getattr(self.payoff, "source", self.payoff)
        return self._equation.written | given | {"payoff": payoff}

    def replace(self, **changes: Any) -> PathProblem:
        """The same problem, with other values for some arguments or parameters.

        Args:
            **changes: Any of `x0`, `horizon`, `dates`, the parameters, walls that are numbers,
                `payoff` with its `strike`, `barrier` and `rate`, and `on_exit`. A new payoff keeps
                those of the old one's terms that it can use. Only a new function compiles.

        Returns:
            A new SDE.

        Example:
            >>> ou = umlmc.SDE(lambda t, x, p: -p.k * x, 0.5, x0=1, parameters={"k": 1})
            >>> print(f"{umlmc.estimate(ou.replace(k=2, x0=3), tol=5e-4, rng=1).mean:.1f}")
            0.4
        """
        self._layout.require_free(changes)
        paying = {*_TERMS, "payoff", "on_exit"} - set(self._layout.shapes)
        if paying.isdisjoint(changes):
            return super().replace(**changes)
        kept = {name: value for name, value in self.arguments.items() if name not in paying}
        for name in changes.keys() - paying - kept.keys():
            raise ValueError(f"there is no {name} to replace, only {', '.join([*kept, *_TERMS])}")
        others = {name: changes.pop(name) for name in changes.keys() - paying}
        payoff = _checked_payoff(changes.pop("payoff", self.payoff))
        walls = self._walls._replace(on_exit=changes.pop("on_exit", self._walls.on_exit))
        walls = Given.read(*walls, self._reader)
        usable = {"strike", "rate"} if _is_option(payoff) else set()
        if usable and "-and-" in payoff:
            usable.add("barrier")
        old = {name: self.arguments[name] for name in usable & paying & self.arguments.keys()}
        terms = _terms(payoff, **old | changes)
        if usable and "rate" in paying:
            terms = {"rate": 0.0} | terms
        arguments = kept | walls.numbers() | terms | others
        return _made(self._equation, payoff, walls, self._layout, arguments)

    def gradient(self, *names: str) -> Problem:
        """A problem whose outputs are the derivatives of this one's mean.

        They are tangents of the recorded functions, or checked differences where those cannot
        serve. Its own `gradient` gives second derivatives.

        Args:
            *names: Any of `x0`, the parameters, and other arguments that are numbers.

        Returns:
            A problem with one output for each name, or for each of its entries.

        Example:
            >>> ou = umlmc.SDE(lambda t, x, p: -p.k * x, 0.5, x0=1, parameters={"k": 1})
            >>> print(umlmc.estimate(ou.gradient("x0", "k"), tol=5e-4, rng=1).mean.round(2))
            [ 0.37 -0.37]
        """
        self._layout.require_free(names)
        if self.step.events or self.step.is_watched:
            return super().gradient(*names)
        if self._driven:
            return self._gradient_of_driven(self._driven, names)
        return first(self._source, names)

    def _unrecognised(self) -> "SDE":
        """The same problem, with a general step whatever its form."""
        equation = self._equation.unrecognised()
        return _made(equation, self.payoff, self._walls, self._layout, self.arguments)

    def _gradient_of_driven(self, case: Case, names: tuple[str, ...]) -> Problem:
        """A system takes differences, as `models.heston` does, wherever its draws are smooth."""
        forms = self._equation.forms
        assert forms is not None
        fields = tuple(name.field for name in self._layout.names)
        rooted, exponents = forms.rough_in(case, fields)
        is_system = len(case.start) > 1
        if is_system and not self.pays_a_jump and {*rooted, *exponents}.isdisjoint(names):
            return super().gradient(*names)
        general = self._unrecognised()
        if is_system and general.terrain.root_chance > MATERIAL:
            general.rough_in = dict.fromkeys(rooted, _ROOTED)
        return general.gradient(*names)
