"""Calls, puts and digitals on a lognormal row, by Black and Scholes's formula given the driver."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from umlmc.compiler.emit import loops
from umlmc.compiler.facts.form import ONE, Polynomial, monomial, polynomials
from umlmc.compiler.symbols import Graph, Program, apply
from umlmc.sde.forms.driven import Driven, Layout
from umlmc.sde.forms.rows import Inputs, Reading
from umlmc.sde.stages import Payoff, Roughness
from umlmc.sde.steps.milstein import State

_MOST_OPTIONS = 32  # beyond which the formulas cost more than they save
_WILD = 1.0  # σ²T of a lognormal driver, beyond which a price's heavy tail shows in a run
_ROUNDING = 1e-12


class Option(NamedTuple):
    """It pays scale·max(sign·(S − strike), 0); or if a digital, `scale` where that is not 0."""

    row: int
    is_exponential: bool  # is S the exponential of the row, and not the row?
    scale: float
    sign: float
    strike: float
    is_digital: bool


def _option(graph: Graph, paid: Polynomial, rows: int) -> Option | None:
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
    (gain,) = polynomials(graph, [b - a if is_digital else a + b], range(rows), ())
    offset = gain.pop(ONE, 0.0)
    if len(gain) != 1:
        return None
    ((price, slope),) = gain.items()
    operation, operands, _ = graph.nodes[price[0][0]]
    row = operands[0] if operation == "exp" else price[0][0]
    if price != monomial(price[0][0]) or row >= rows:
        return None
    assert isinstance(scale, float) and isinstance(slope, float) and isinstance(offset, float)
    scale, sign = scale if is_digital else scale * abs(slope), math.copysign(1, slope)
    return Option(row, operation == "exp", scale, sign, -offset / slope, is_digital)


def recognised(program: Program, rows: int, others: Sequence[float]) -> list[Option]:
    """All the outputs of a payoff as options, or none. Its inputs are the rows and `others`."""
    if len(program.outputs) > _MOST_OPTIONS:
        return []
    graph = Graph()
    outputs = program.replay([*graph.inputs("x", range(rows)), *others])
    found = [_option(graph, paid, rows) for paid in polynomials(graph, outputs, range(rows), ())]
    return [each for each in found if each] if all(found) else []


def _formulas(reading: Reading, i: Inputs, where: Layout, digitals: tuple[bool, ...]) -> State:
    """Its parameters are log S₀, and each option's scale, sign, log strike and known part."""
    x, p = (
        i.graph.inputs("x", range(2 * where.size)),
        i.graph.inputs("p", range(1 + 4 * len(digitals))),
    )
    mean, variance = p[0] + x[where.pending(where.noisy[0])], x[where.clock]
    spread, forward = apply("sqrt", variance) + 1e-300, apply("exp", mean + 0.5 * variance)
    paid: State = []
    for k, is_digital in enumerate(digitals):
        scale, sign, level, known = p[1 + 4 * k : 5 + 4 * k]
        lower = (mean - level) / spread
        value = apply("ndtr", sign * lower)
        if not is_digital:
            above = apply("ndtr", sign * (lower + spread))
            value = sign * (forward * above - apply("exp", level) * value) + known
        paid.append(scale * value)
    return paid


def _growth_for_parity(model: Driven) -> float | None:
    """log(E S / S₀), if a call should be a put and a forward contract.

    That is where S has a heavy tail, which the put has not, and a mean that is known.
    """
    if (price := model.as_price()) is None:
        return None
    horizon = float(model.case.dates[-1])
    if model.where.gamma < 1:
        is_heavy = price.rho > 0
    else:  # with a positive correlation, S is not even a martingale
        is_heavy = price.rho <= 0 and price.law.sigma**2 * horizon > _WILD
    return price.rate * horizon if is_heavy else None


def payoff(model: Driven, options: list[Option], shape: tuple[int, ...]) -> Payoff | None:
    """For the step of `model` that is not finished. None if the formulas do not apply."""
    where, start = model.where, model.case.start
    if not options or len(where.noisy) != 1 or not model.has_own_noise():
        return None
    (row,) = where.noisy
    is_log = where.logs[row]
    if is_log and start[row] <= 0:
        return None
    if any(o.row != row or o.is_exponential == is_log or not o.strike > 0 for o in options):
        return None
    first = math.log(start[row]) if is_log else float(start[row])
    growth, terms = _growth_for_parity(model), [first]
    for _, _, scale, sign, strike, is_digital in options:
        if sign > 0 and growth is not None and not is_digital:
            terms += [scale, -1.0, math.log(strike), float(np.exp(first + growth)) - strike]
        else:
            terms += [scale, sign, math.log(strike), 0.0]
    digitals = tuple(option.is_digital for option in options)
    loop = model.reading.loop(_formulas, (where, digitals), loops.evaluating, len(terms))
    size = max(abs(o.scale) * (1 if o.is_digital else float(np.exp(first))) for o in options)
    return Payoff(
        loop.kernel,
        loop.parameters([*terms, *model.case.values]),
        shape=shape,
        roughness=Roughness.SMOOTH,
        precision=_ROUNDING * size,
    )
