"""Watch a scalar path continuously, after Giles (MCQMC 2006).

Within a step the path is taken as a Brownian bridge with frozen diffusion, whose integral and
extreme are known. The coarse path is interpolated at its midpoints with the fine increments. That
leaves its law unchanged, so the levels telescope in mean, and keeps it close to the fine path.

A `watch` kernel gets each bridge as an `Arc`, and updates the last row of the state.
"""

from umlmc.numerics.jit import Floats, inner
from umlmc.sde.stages import (
    PAIRED,
    Arc,
    Observer,
    PayoffKernels,
    Span,
    StepKernels,
    Watch,
    call_advance,
    call_evaluate,
    call_watch,
)


@inner
def _follow(step: StepKernels, payoff: PayoffKernels, x: Floats, dw: Floats, span: Span) -> None:
    paths, h, p, terms = x.shape[1], span.h, step.parameters, payoff.terms
    now, start, middle, coefficients, seen = x[0], x[-5], x[-4], x[-3:-1], x[-1]
    pair, b = middle.reshape((1, 1, paths)), coefficients[1]
    for k in range(0, len(dw), 2 if span.reading == PAIRED else 1):
        t = span.t + k * h
        call_evaluate(step.coefficients, (x, t, step.terms, coefficients))
        for i in range(paths):
            start[i] = now[i]
        if span.reading != PAIRED:
            call_advance(step.advance, (x, dw[k : k + 1], t, h, 0, p))
            call_watch(payoff.watch, (seen, Arc(start, now, b, h), dw[k], terms))
            continue
        early, late = dw[k, 0], dw[k + 1, 0]
        for i in range(paths):
            middle[i] = early[i] + late[i]
        call_advance(step.advance, (x, pair, t, 2 * h, 0, p))
        for i in range(paths):
            middle[i] = 0.5 * (start[i] + now[i] + b[i] * (early[i] - late[i]))
        call_watch(payoff.watch, (seen, Arc(start, middle, b, h), dw[k], terms))
        call_watch(payoff.watch, (seen, Arc(middle, now, b, h), dw[k + 1], terms))


def observer(watch: Watch, initial: float, factors: int = 0) -> Observer:
    """`factors` is how many normals `watch` needs, as dw[1], dw[2], …"""
    return Observer((initial,), 4, _follow, watch, factors=factors)
