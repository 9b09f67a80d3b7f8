"""An option that pays 1 if it ends in the money."""

import math

from umlmc.numerics.jit import Floats, inner
from umlmc.sde.observers import last_step
from umlmc.sde.observers.last_step import DEVIATION, MEAN
from umlmc.sde.payoffs.contract import Contract
from umlmc.sde.stages import (
    Payoff,
)


@inner
def _pay(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    discount, sign, strike, mean, deviation = terms[0], terms[1], terms[2], x[MEAN], x[DEVIATION]
    for i in range(len(mean)):
        gain = sign * (mean[i] - strike)
        out[0, i] = discount * 0.5 * math.erfc(-gain / (math.sqrt(2) * abs(deviation[i]) + 1e-300))


def payoff(contract: Contract) -> Payoff:
    return Payoff(_pay, contract, last_step.OBSERVER, variance_rate=1.5)
