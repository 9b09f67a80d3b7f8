"""An option on the arithmetic mean of the path."""

import math
from dataclasses import replace

from umlmc.numerics.jit import Floats, inner
from umlmc.sde.observers import bridge
from umlmc.sde.payoffs.contract import (
    DATES,
    DISCOUNT,
    SIGN,
    STRIKE,
    Contract,
    intrinsic,
)
from umlmc.sde.stages import Arc, Observer, Payoff, Step


@inner
def _watch(area: Floats, arc: Arc, dw: Floats, terms: Floats) -> None:
    for i in range(len(area)):
        bulge = arc.diffusion[i] * dw[1, i] * math.sqrt(1 / 12)
        area[i] += arc.h * (0.5 * (arc.start[i] + arc.end[i]) + bulge)


@inner
def _pay(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    discount, sign, strike, area = terms[DISCOUNT], terms[SIGN], terms[STRIKE], x[-1]
    length = terms[DATES] or t
    for i in range(len(area)):
        out[0, i] = intrinsic(area[i] / length, discount, sign, strike)


@inner
def _record(x: Floats, date: int, terms: Floats) -> None:
    now, total = x[0], x[-1]
    for i in range(len(now)):
        total[i] += now[i]


def payoff(contract: Contract, step: Step) -> Payoff:
    if contract.dates:
        return Payoff(_pay, contract, Observer((0.0,), record=_record))
    observer = replace(bridge.observer(_watch, 0.0, factors=1), integrates=True)
    return Payoff(_pay, contract, observer)


def of_integral(contract: Contract) -> Payoff:
    """For a step whose last row is ∫X dt."""
    return Payoff(_pay, contract)
