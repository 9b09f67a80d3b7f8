"""Heston's European options, by Black and Scholes's formula given the variance; and CIR's bond.

These read the integrals that `steps.heston.conditional` and `steps.cir.exact` keep.
"""

import math

from umlmc.numerics.elementary import exp, normal_cdf
from umlmc.numerics.jit import Floats, inner
from umlmc.sde.payoffs.contract import (
    DISCOUNT,
    OWN,
    SIGN,
    STRIKE,
    Contract,
)
from umlmc.sde.stages import Payoff, Roughness


@inner
def _pay(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    discount, sign, strike = terms[DISCOUNT], terms[SIGN], terms[STRIKE]
    forward, rho, digital, known = terms[OWN], terms[OWN + 1], terms[OWN + 2], terms[OWN + 3]
    moneyness = math.log(forward / max(strike, 1e-300 * forward))
    for i in range(x.shape[1]):
        growth = x[0, i] - 0.5 * rho * rho * x[2, i]
        spread = math.sqrt((1 - rho * rho) * x[2, i]) + 1e-300
        lower, mean = (moneyness + growth) / spread - 0.5 * spread, forward * exp(growth)
        chance = normal_cdf(sign * lower)
        option = sign * (mean * normal_cdf(sign * (lower + spread)) - strike * chance)
        out[0, i] = discount * (chance if digital else option + known)


def european(contract: Contract, growth: float, rho: float, digital: bool) -> Payoff:
    """`growth` is rate × time. If ρ > 0 the price can have infinite variance, but a put cannot."""
    forward, known = contract.x0 * math.exp(growth), 0.0
    if rho > 0 and contract.sign > 0 and not digital:  # a call is a put and a forward contract
        contract, known = contract._replace(sign=-1.0), forward - contract.strike
    terms, size = (*contract, forward, rho, digital, known), 1.0 if digital else forward
    return Payoff(
        _pay, terms, roughness=Roughness.SMOOTH, precision=1e-12 * contract.discount * size
    )


@inner
def _discount(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    for i in range(x.shape[1]):
        out[0, i] = exp(-x[1, i])


BOND = Payoff(_discount, roughness=Roughness.SMOOTH)
