"""Leave out the last step of a scalar path, and keep its normal law (Giles, MCQMC 2006).

A payoff that integrates over that law is smooth, even if it had a jump. The coarse path is given
the first half of its last increment, so that both paths end with the same uncertainty.
"""

import math

from umlmc.numerics.jit import Floats, inner
from umlmc.sde.stages import (
    PAIRED,
    Observer,
    PayoffKernels,
    Span,
    StepKernels,
    call_advance,
    call_evaluate,
)

MEAN, DEVIATION = -2, -1  # rows of the state


@inner
def _follow(step: StepKernels, payoff: PayoffKernels, x: Floats, dw: Floats, span: Span) -> None:
    paths, h, p = x.shape[1], span.h, step.parameters
    stride = 2 if span.reading == PAIRED else 1
    whole, pair, law = len(dw) - stride * span.closing, x[-3].reshape((1, 1, paths)), x[MEAN:]
    if stride == 1:
        call_advance(step.advance, (x, dw[:whole], span.t, h, 0, p))
    else:
        for k in range(0, whole, 2):
            for i in range(paths):
                pair[0, 0, i] = dw[k, 0, i] + dw[k + 1, 0, i]
            call_advance(step.advance, (x, pair, span.t + k * h, 2 * h, 0, p))
    if span.closing:
        call_evaluate(step.coefficients, (x, span.t + whole * h, p, law))
        for i in range(paths):
            known = law[1, i] * dw[whole, 0, i] if stride == 2 else 0.0
            law[0, i] = x[0, i] + (law[0, i] * stride * h + known)
            law[1, i] *= math.sqrt(h)


OBSERVER = Observer(scratch=3, follow=_follow)
