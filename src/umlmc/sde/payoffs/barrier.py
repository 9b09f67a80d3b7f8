"""An option that ends, or begins, when the path touches a barrier."""

import math
from dataclasses import replace

from umlmc.numerics.elementary import any_log, exp, normal_cdf
from umlmc.numerics.jit import Floats, inlined, inner
from umlmc.numerics.quantiles import normal_quantile
from umlmc.sde.observers import last_step
from umlmc.sde.observers.last_step import DEVIATION, MEAN, NORMAL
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
from umlmc.sde.stages import (
    PAIRED,
    Observer,
    Payoff,
    PayoffKernels,
    Roughness,
    Span,
    Step,
    StepKernels,
    call_advance,
    call_evaluate,
)


@inlined
def _room(gap: float, diffusion: float, slope: float) -> float:
    """∫ dx / |b| over the `gap` to the barrier, if |b| is linear: a series about the midpoint."""
    change = min(max(-0.5 * slope * gap, -0.5 * diffusion), diffusion)  # b stays positive
    inverse = 1 / (diffusion + change + 1e-150)
    square = (change * inverse) ** 2
    return gap * inverse * (1 + square * (1 / 3 + square * (1 / 5 + square / 7)))


@inlined
def _clears(start: float, end: float, h: float) -> float:
    """The chance that a standard Brownian bridge stays above 0."""
    return 1 - exp(-2 / h * (max(start, 0.0) * max(end, 0.0)))


@inner
def _follow(step: StepKernels, payoff: PayoffKernels, x: Floats, dw: Floats, span: Span) -> None:
    """As `observers.bridge`, but in Lamperti's coordinate, where the diffusion is 1.

    A frozen diffusion misjudges a long step from near the barrier. The rare, large differences
    between levels that follow would skew the estimate.
    """
    barrier, side, paired = payoff.terms[BARRIER], payoff.terms[OWN], span.reading == PAIRED
    now, start, before, after, survival = x[0], x[-7], x[-6:-4], x[-4:-2], x[-1]
    whole, paths, h = x[-2], x.shape[1], span.h * (1 + paired)
    near, far = before[1], after[1]  # b at the ends of a step, and then the room there
    for k in range(0, len(dw), 1 + paired):
        t, early, late = span.t + k * span.h, dw[k, 0], dw[k + paired, 0]
        for i in range(paths):
            start[i], whole[i] = now[i], early[i] + paired * late[i]
        call_evaluate(step.coefficients, (x, t, step.terms, before))
        call_advance(step.advance, (x, whole.reshape((1, 1, paths)), t, h, 0, step.parameters))
        call_evaluate(step.coefficients, (x, t, step.terms, after))
        for i in range(paths):
            first, last, moved = abs(near[i]), abs(far[i]), now[i] - start[i]
            slope = (last - first) / moved if moved != 0 else 0.0
            whole[i] = side if near[i] >= 0 else -side  # the sign of noise that makes room
            near[i] = side * _room(start[i] - barrier, first, slope)
            far[i] = side * _room(now[i] - barrier, last, slope)
        if paired:
            for i in range(paths):
                middle = 0.5 * (near[i] + far[i] + whole[i] * (early[i] - late[i]))
                survival[i] *= _clears(near[i], middle, span.h) * _clears(middle, far[i], span.h)
        else:
            for i in range(paths):
                survival[i] *= _clears(near[i], far[i], h)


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


def payoff(contract: Contract, step: Step, side: int, knocks_in: bool) -> Payoff:
    """`side` is +1 if a path survives above the barrier, and −1 if below."""
    terms, smoothed = (*contract, side, knocks_in), Roughness.SMOOTHED_JUMP
    if not contract.dates:
        return Payoff(_pay, terms, Observer((1.0,), 6, _follow), roughness=smoothed)
    if step.exact and not step.timing:
        return Payoff(_pay, terms, Observer((1.0,), record=_look), roughness=Roughness.EARLY_JUMP)
    if step.coefficients is None and not step.lognormal:
        raise ValueError(
            "payoff: a barrier on dates needs a scalar SDE, or a model with its default scheme"
        )

    def knock_out(level: float) -> Payoff:
        terms = (*contract._replace(barrier=level), side, False, step.lognormal)
        return Payoff(_pay, terms, last_step.observer(step, _survive), roughness=smoothed)

    # These paths all survive, so a knock-in is the plain option less the knock-out.
    out = knock_out(contract.barrier)
    return replace(knock_out(-side * math.inf), less=out) if knocks_in else out
