"""An option that ends, or begins, when the path touches a barrier."""

import math
from dataclasses import replace

from umlmc.numerics.elementary import any_log, exp, normal_cdf
from umlmc.numerics.jit import Floats, inner
from umlmc.numerics.quantiles import normal_quantile
from umlmc.sde.observers import last_step
from umlmc.sde.observers.last_step import DEVIATION, MEAN, NORMAL
from umlmc.sde.payoffs import european
from umlmc.sde.payoffs.contract import (
    BARRIER,
    DISCOUNT,
    OWN,
    SIGN,
    STARTS_ON_A_DATE,
    STRIKE,
    Contract,
    intrinsic,
)
from umlmc.sde.stages import Observer, Payoff, Roughness, Step
from umlmc.sde.walls import settling, stage


@inner
def _pay(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    discount, sign, strike, knocks_in, survival = (
        terms[DISCOUNT],
        terms[SIGN],
        terms[STRIKE],
        terms[OWN + 1],
        x[-1],
    )
    for i in range(len(survival)):
        weight = 1 - survival[i] if knocks_in else survival[i]
        out[0, i] = weight * intrinsic(x[0, i], discount, sign, strike)


@inner
def _look(x: Floats, date: int, terms: Floats) -> None:
    barrier, side, now, survival = terms[BARRIER], terms[OWN], x[0], x[-1]
    for i in range(len(now)):
        survival[i] = survival[i] if side * (now[i] - barrier) > 0 else 0.0


@inner
def _survive(x: Floats, date: int, terms: Floats) -> None:
    """Weigh the path by its chance of clearing this date, and move it as if it had.

    That is Glasserman and Staum's one-step survival. It leaves nothing that jumps.
    """
    if date == 0 and terms[STARTS_ON_A_DATE]:  # no step leads to it
        _look(x, date, terms)
        return
    side, logs = terms[OWN], terms[OWN + 2] != 0
    barrier = any_log(max(terms[BARRIER], 0.0)) if logs else terms[BARRIER]
    now, mean, deviation, z, survival = x[0], x[MEAN], x[DEVIATION], x[NORMAL], x[-1]
    for i in range(len(now)):
        away = side if deviation[i] >= 0 else -side  # the sign of a normal that helps it clear
        room = side * (mean[i] - barrier) if mean[i] != barrier else 0.0
        chance = normal_cdf(room / (abs(deviation[i]) + 1e-300))
        tail = min(max(chance * normal_cdf(-away * z[i]), 1e-300), 1 - 2.0**-53)
        z[i] = -away * normal_quantile(tail)
        survival[i] *= chance
    for i in range(len(now)):
        moved = mean[i] + deviation[i] * z[i]
        # A dead path stays where it is, as it might go where the SDE is not defined.
        now[i] = (exp(moved) if logs else moved) if survival[i] != 0 else now[i]


def watching(contract: Contract, step: Step, side: int, knocks_in: bool) -> Step:
    """The step that a barrier needs if it is watched all the time: one with an absorbing wall."""
    return stage.beside(step, contract.barrier, side, stops=not knocks_in)


def payoff(contract: Contract, step: Step, side: int, knocks_in: bool) -> Payoff:
    """`side` is +1 if a path survives above the barrier, and −1 if below."""
    terms, smoothed = (*contract, side, knocks_in), Roughness.SMOOTHED_JUMP
    if not contract.dates:
        return settling.settled(european.payoff(contract, step), 1, knocks_in=knocks_in)
    if (step.exact and not step.timing) or step.early_rate > 1:
        return Payoff(_pay, terms, Observer((1.0,), record=_look), roughness=Roughness.EARLY_JUMP)
    if step.coefficients is None and not step.lognormal:
        raise ValueError(
            "payoff: a barrier on dates needs a scalar SDE, additive noise, one Brownian motion "
            "for each row, or Heston's form (in a model, with its default scheme)"
        )

    def knock_out(level: float) -> Payoff:
        terms = (*contract._replace(barrier=level), side, False, step.lognormal)
        return Payoff(_pay, terms, last_step.observer(step, _survive), roughness=smoothed)

    # These paths all survive, so a knock-in is the plain option less the knock-out.
    out = knock_out(contract.barrier)
    return replace(knock_out(-side * math.inf), less=out) if knocks_in else out
