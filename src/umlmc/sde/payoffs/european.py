"""The last state, and a call or put on it."""

from umlmc.numerics.jit import Floats, inner
from umlmc.sde.payoffs.contract import DISCOUNT, SIGN, STRIKE, Contract, intrinsic
from umlmc.sde.stages import Payoff, Roughness, Step


@inner
def _value(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    for i in range(x.shape[1]):
        out[0, i] = x[0, i]


@inner
def _pay(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    discount, sign, strike = terms[DISCOUNT], terms[SIGN], terms[STRIKE]
    for i in range(x.shape[1]):
        out[0, i] = intrinsic(x[0, i], discount, sign, strike)


VALUE = Payoff(_value, roughness=Roughness.SMOOTH)


def payoff(contract: Contract, step: Step) -> Payoff:
    return Payoff(_pay, contract)
