"""An option on the arithmetic mean of the path."""

import math

from umlmc.numerics.jit import Floats, inner
from umlmc.sde.observers import bridge
from umlmc.sde.payoffs.contract import Contract, intrinsic
from umlmc.sde.stages import (
    Arc,
    Payoff,
)


@inner
def _watch(area: Floats, arc: Arc, dw: Floats, terms: Floats) -> None:
    for i in range(len(area)):
        bulge = arc.diffusion[i] * dw[1, i] * math.sqrt(1 / 12)
        area[i] += arc.h * (0.5 * (arc.start[i] + arc.end[i]) + bulge)


@inner
def _pay(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    discount, sign, strike, area = terms[0], terms[1], terms[2], x[-1]
    for i in range(len(area)):
        out[0, i] = intrinsic(area[i] / t, discount, sign, strike)


def payoff(contract: Contract) -> Payoff:
    return Payoff(_pay, contract, bridge.observer(_watch, 0.0, factors=1))
