"""An option that ends, or begins, when the path touches a barrier."""

from umlmc.numerics.elementary import exp
from umlmc.numerics.jit import Floats, inner
from umlmc.sde.observers import bridge
from umlmc.sde.payoffs.contract import Contract, intrinsic
from umlmc.sde.stages import Arc, Payoff


@inner
def _watch(survival: Floats, arc: Arc, dw: Floats, terms: Floats) -> None:
    barrier, side = terms[3], terms[5]
    for i in range(len(survival)):
        room = max(side * (arc.start[i] - barrier), 0.0) * max(side * (arc.end[i] - barrier), 0.0)
        survival[i] *= 1 - exp(-2 * room / (arc.diffusion[i] ** 2 * arc.h + 1e-300))


@inner
def _pay(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    discount, sign, strike, knocks_in, survival = terms[0], terms[1], terms[2], terms[6], x[-1]
    for i in range(len(survival)):
        weight = 1 - survival[i] if knocks_in else survival[i]
        out[0, i] = weight * intrinsic(x[0, i], discount, sign, strike)


def payoff(contract: Contract, side: int, knocks_in: bool) -> Payoff:
    """`side` is +1 if a path survives above the barrier, and −1 if below."""
    terms = (*contract, side, knocks_in)
    return Payoff(_pay, terms, bridge.observer(_watch, 1.0), variance_rate=1.5)
