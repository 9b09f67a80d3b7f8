"""An option that pays 1 if it ends in the money."""

from umlmc.numerics.elementary import normal_cdf
from umlmc.numerics.jit import Floats, inner
from umlmc.sde.observers import last_step
from umlmc.sde.observers.last_step import DEVIATION, MEAN
from umlmc.sde.payoffs.contract import DISCOUNT, SIGN, STRIKE, Contract
from umlmc.sde.stages import Payoff, Roughness, Step


@inner
def _pay(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    discount, sign, strike = terms[DISCOUNT], terms[SIGN], terms[STRIKE]
    for i in range(x.shape[1]):
        out[0, i] = (discount if sign * (x[0, i] - strike) > 0 else 0.0) + 0 * x[0, i]


@inner
def _record(x: Floats, date: int, terms: Floats) -> None:
    sign, strike, mean, deviation, chance = terms[SIGN], terms[STRIKE], x[MEAN], x[DEVIATION], x[-1]
    for i in range(len(mean)):
        chance[i] = normal_cdf(sign * (mean[i] - strike) / (abs(deviation[i]) + 1e-300))


@inner
def _pay_chance(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    discount, chance = terms[DISCOUNT], x[-1]
    for i in range(len(chance)):
        out[0, i] = discount * chance[i]


def payoff(contract: Contract, step: Step) -> Payoff:
    if step.coefficients is None:
        return Payoff(_pay, contract, roughness=Roughness.JUMP)
    smoothing = last_step.observer(step, _record)
    return Payoff(_pay_chance, contract, smoothing, roughness=Roughness.SMOOTHED_JUMP)
