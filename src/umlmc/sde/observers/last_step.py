"""Take the last step before each date by Euler, and keep its normal law (Giles, MCQMC 2006).

A payoff that integrates over that law is smooth, even if it had a jump. The coarse path is given
the first half of its last increment, so that both paths end with the same uncertainty. The state is
then MEAN + DEVIATION·NORMAL. A `lognormal` step leaves the same rows by itself, for log X.
"""

import math

from umlmc.numerics.jit import Floats, inner
from umlmc.sde.stages import (
    PAIRED,
    Observer,
    PayoffKernels,
    Record,
    Span,
    Step,
    StepKernels,
    call_advance,
    call_evaluate,
)

MEAN, DEVIATION, NORMAL = -4, -3, -2  # rows of the state. The last is the payoff's own


@inner
def _follow(step: StepKernels, payoff: PayoffKernels, x: Floats, dw: Floats, span: Span) -> None:
    paths, h, p = x.shape[1], span.h, step.parameters
    stride = 2 if span.reading == PAIRED else 1
    whole, pair, law = (
        len(dw) - stride * span.closing,
        x[NORMAL].reshape((1, 1, paths)),
        x[MEAN:NORMAL],
    )
    if stride == 1:
        call_advance(step.advance, (x, dw[:whole], span.t, h, 0, p))
    else:
        for k in range(0, whole, 2):
            for i in range(paths):
                pair[0, 0, i] = dw[k, 0, i] + dw[k + 1, 0, i]
            call_advance(step.advance, (x, pair, span.t + k * h, 2 * h, 0, p))
    if span.closing:
        call_evaluate(step.coefficients, (x, span.t + whole * h, step.terms, law))
        for i in range(paths):
            known = law[1, i] * dw[whole, 0, i] if stride == 2 else 0.0
            law[0, i] = x[0, i] + (law[0, i] * stride * h + known)
            law[1, i] *= math.sqrt(h)
            x[NORMAL, i] = dw[-1, 0, i] / math.sqrt(h)


def observer(step: Step, record: Record) -> Observer:
    """`record` must set the state from its law, if the path goes on. Its own row starts at 1."""
    if step.lognormal:
        return Observer((1.0,), record=record)
    return Observer((1.0,), 3, _follow, record=record)
