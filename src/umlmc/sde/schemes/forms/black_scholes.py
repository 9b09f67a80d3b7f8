"""Calls, puts and digitals, by Black and Scholes's formula given the path of the variance."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from umlmc.compiler.facts.form import ONE, Polynomial, monomial, polynomials
from umlmc.compiler.symbols import Graph, Program, apply
from umlmc.sde import mesh
from umlmc.sde.analysis.jumps import PriceJump
from umlmc.sde.programs import Programs, State, Variables
from umlmc.sde.schemes.forms.conditional import CLOCK, Conditional, Layout, pending
from umlmc.sde.schemes.scheme import Scheme

_MOST_OPTIONS = 32  # beyond which the formulas cost more than they save
_WILD = 1.0  # σ²T of a lognormal volatility, beyond which a price's heavy tail shows in a run
_ROUNDING = 1e-12


class Option(NamedTuple):
    """It pays scale·max(sign·(S − strike), 0); or if a digital, `scale` where that is not 0."""

    component: int
    is_exponential: bool  # is S the exponential of the component, and not the component?
    scale: float
    sign: float
    strike: float
    is_digital: bool


def _option(graph: Graph, paid: Polynomial, size: int) -> Option | None:
    if len(paid) != 1:
        return None
    ((factors, scale),) = paid.items()
    if len(factors) != 1 or factors[0][1] != 1:
        return None
    operation, operands, _ = graph.nodes[factors[0][0]]
    is_digital = operation in ("less", "less_equal")
    if not (is_digital or operation in ("larger", "maximum")):
        return None
    a, b = map(graph.value, operands)
    if not is_digital and 0.0 not in (v for v in (a, b) if isinstance(v, float)):
        return None
    (gain,) = polynomials(graph, [b - a if is_digital else a + b], range(size), ())
    offset = gain.pop(ONE, 0.0)
    if len(gain) != 1:
        return None
    ((price, slope),) = gain.items()
    operation, operands, _ = graph.nodes[price[0][0]]
    component = operands[0] if operation == "exp" else price[0][0]
    if price != monomial(price[0][0]) or component >= size:
        return None
    assert isinstance(scale, float) and isinstance(slope, float) and isinstance(offset, float)
    scale, sign = scale if is_digital else scale * abs(slope), math.copysign(1, slope)
    return Option(component, operation == "exp", scale, sign, -offset / slope, is_digital)


def recognised(program: Program, size: int, others: Sequence[float]) -> list[Option]:
    """All the outputs of a payoff as options, or none. Its inputs are the state and `others`."""
    if len(program.outputs) > _MOST_OPTIONS:
        return []
    graph = Graph()
    outputs = program.replay([*graph.inputs("x", range(size)), *others])
    found = [_option(graph, paid, size) for paid in polynomials(graph, outputs, range(size), ())]
    return [each for each in found if each] if all(found) else []


_TERMS = ("scale", "sign", "log strike", "known")


@lru_cache(maxsize=128)
def _priced(
    programs: Programs, where: Layout, digitals: tuple[bool, ...], has_jumps: bool
) -> Programs:
    def pay(v: Variables, _: list[State]) -> State:
        (index,), variance = where.noisy, v[CLOCK]
        mean = (apply("log", v.x[index]) if has_jumps else v["log price"]) + v[pending(index)]
        spread, forward = apply("sqrt", variance) + 1e-300, apply("exp", mean + 0.5 * variance)
        inverse, paid = 1 / spread, State()
        for k, is_digital in enumerate(digitals):
            scale, sign, level, known = (v[f"{term}[{k}]"] for term in _TERMS)
            lower = (mean - level) * inverse
            value = apply("ndtr", sign * lower)
            if not is_digital:
                above = apply("ndtr", sign * (lower + spread))
                value = sign * (forward * above - apply("exp", level) * value) + known
            paid.append(scale * value)
        return paid

    return replace(programs, pay=pay)


def _growth_for_parity(system: Conditional, jumps: Sequence[PriceJump]) -> float | None:
    """log(E S / S₀), if a call should be a put and a forward contract.

    That is where S has a heavy tail, which the put has not, and a mean that is known.
    """
    if (price := system.as_price()) is None:
        return None
    horizon = system.case.horizon
    if system.where.gamma < 1:
        is_heavy = price.rho > 0
    else:  # with a positive correlation, S is not even a martingale
        is_heavy = price.rho <= 0 and price.law.sigma**2 * horizon > _WILD
    if not is_heavy:
        return None
    growth = price.rate * horizon
    for kind, rate, of_size in jumps:
        normals, weights = kind.law.quadrature()
        mean = float(weights @ of_size(kind.law.at(normals)))
        if kind.times is None:
            growth += rate * horizon * mean
        else:
            growth += len(mesh.knots_at(system.case.timing.mesh, kind.times)) * math.log1p(mean)
    return growth


def scheme(system: Conditional, options: list[Option], jumps: Sequence[PriceJump]) -> Scheme | None:
    """One that pays the options' means given the variance. None if the formulas do not apply."""
    where, start = system.where, system.case.start
    if not 0 < len(options) <= _MOST_OPTIONS or len(where.noisy) != 1:
        return None
    (component,) = where.noisy
    is_log = where.logs[component]
    if (is_log and start[component] <= 0) or (jumps and component) or not system.has_own_noise():
        return None
    if any(
        o.component != component or o.is_exponential == is_log or not o.strike > 0 for o in options
    ):
        return None
    first = math.log(start[component]) if is_log else float(start[component])
    growth, numbers = _growth_for_parity(system, jumps), {"log price": first}
    for k, (_, _, scale, sign, strike, is_digital) in enumerate(options):
        terms = scale, sign, math.log(strike), 0.0
        if sign > 0 and growth is not None and not is_digital:
            terms = scale, -1.0, math.log(strike), float(np.exp(first + growth)) - strike
        numbers |= {f"{term}[{k}]": value for term, value in zip(_TERMS, terms, strict=True)}
    unsettled, digitals = system.scheme(settles=False), tuple(o.is_digital for o in options)
    size = max(abs(o.scale) * (1 if o.is_digital else float(np.exp(first))) for o in options)
    programs = _priced(unsettled.programs, where, digitals, bool(jumps))
    return replace(unsettled, programs=programs, numbers=numbers, precision=_ROUNDING * size)
