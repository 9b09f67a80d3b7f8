"""An option whose strike is the path's minimum (a call) or its maximum (a put)."""

import math

from umlmc.numerics.jit import Floats, inner
from umlmc.sde.observers import bridge
from umlmc.sde.payoffs.contract import (
    DISCOUNT,
    SIGN,
    Contract,
)
from umlmc.sde.stages import Arc, Observer, Payoff, Step


@inner
def _watch(least: Floats, arc: Arc, dw: Floats, terms: Floats) -> None:
    """Of sign·X. Half the sum of two squared normals is the exponential that its law needs."""
    sign = terms[SIGN]
    for i in range(len(least)):
        start, end, b = arc.start[i], arc.end[i], arc.diffusion[i]
        reach = math.sqrt((end - start) ** 2 + b**2 * (dw[1, i] ** 2 + dw[2, i] ** 2))
        low = 0.5 * (sign * (start + end) - reach)
        least[i] = least[i] if least[i] < low else low


@inner
def _pay(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    discount, sign, least = terms[DISCOUNT], terms[SIGN], x[-1]
    for i in range(len(least)):
        out[0, i] = discount * (sign * x[0, i] - least[i])


@inner
def _record(x: Floats, date: int, terms: Floats) -> None:
    sign, now, least = terms[SIGN], x[0], x[-1]
    for i in range(len(now)):
        least[i] = least[i] if least[i] < sign * now[i] else sign * now[i]


def of_extreme(contract: Contract) -> Payoff:
    """For a step whose last row is the least of sign·X."""
    return Payoff(_pay, contract)


def payoff(contract: Contract, step: Step) -> Payoff:
    if contract.dates:
        observer = Observer((math.inf,), record=_record)
    else:
        observer = bridge.observer(_watch, math.inf, factors=2)
    return Payoff(_pay, contract, observer)
