"""An option whose strike is the path's minimum (a call) or its maximum (a put)."""

import math

from umlmc.numerics.jit import Floats, inner
from umlmc.sde.observers import bridge
from umlmc.sde.payoffs.contract import Contract
from umlmc.sde.stages import (
    Arc,
    Payoff,
)


@inner
def _watch(least: Floats, arc: Arc, dw: Floats, terms: Floats) -> None:
    """Of sign·X. Half the sum of two squared normals is the exponential that its law needs."""
    sign = terms[1]
    for i in range(len(least)):
        start, end, b = arc.start[i], arc.end[i], arc.diffusion[i]
        reach = math.sqrt((end - start) ** 2 + b**2 * (dw[1, i] ** 2 + dw[2, i] ** 2))
        low = 0.5 * (sign * (start + end) - reach)
        least[i] = least[i] if least[i] < low else low


@inner
def _pay(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    discount, sign, least = terms[0], terms[1], x[-1]
    for i in range(len(least)):
        out[0, i] = discount * (sign * x[0, i] - least[i])


def payoff(contract: Contract) -> Payoff:
    return Payoff(_pay, contract, bridge.observer(_watch, contract.sign * contract.x0, factors=2))
