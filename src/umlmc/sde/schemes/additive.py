"""A step of strong order 3/2 for additive noise, on symbols: Rößler's SRA1.

Over a long time, or between two wells, the least error can send a path elsewhere. The levels then
differ as often as the step errs, so Milstein's order 1 gives only β = 1, and this one β = 3/2.

It needs ∫B dt over each step. The noise carries ∫t dB for that, as a second factor for each
Brownian motion, because that adds up from one level to the next.
"""

import math
from collections.abc import Callable

import numpy as np

from umlmc.compiler.symbols import Value, apply
from umlmc.numerics.jit import Floats, inner
from umlmc.sde.coefficients import Coefficients, correlated, dot
from umlmc.sde.programs import State, Tick
from umlmc.sde.schemes.milstein import shortened, strain
from umlmc.sde.schemes.scheme import Convergence, Kernel, Reshaping

CONVERGENCE = Convergence(2.5, early_rate=1.5)


@inner
def _integrate_time(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """Turn the second half of the factors into ∫t dB, for the B of the first half."""
    motions = dw.shape[1] // 2
    for k in range(len(dw)):
        for motion in range(motions):
            w, free, middle = dw[k, motion], dw[k, motions + motion], t + (k + 0.5) * h
            for i in range(len(w)):
                free[i] = middle * w[i] + h / math.sqrt(12) * free[i]


TIME_INTEGRALS = Reshaping(Kernel(_integrate_time, lambda: np.empty(0)))


def _drift(c: Coefficients, x: State, h: Value, tamed: bool) -> State:
    """h times the drift; if `tamed`, over √(1 + (hJ)²) where it pulls back, else 1 + (hJ)²."""
    if not tamed:
        return [slope * h for slope in c.drift(x)]
    a, back, whole = strain(c, x, h)
    length = h * apply("sqrt", 1 + back * back) / (1 + whole)
    return shortened(a, length)


def step(at: Callable[[Value], Coefficients], x: State, tick: Tick, tamed: bool) -> State:
    """The next state. No coefficient is read at the end of the step, where it may break."""
    t, h, z = tick.t, tick.h, tick.w
    early, late, motions = at(t), at(t + 0.75 * h), len(z) // 2
    end, inverse = t + h, 1 / h
    means = [(end * w - timed) * inverse for w, timed in zip(z[:motions], z[motions:], strict=True)]
    w, mean = correlated(early.correlation, z[:motions]), correlated(early.correlation, means)
    starts, thirds, first = early.diffusion(x), late.diffusion(x), _drift(early, x, h, tamed)
    stage = [v + 0.75 * a + 1.5 * dot(b, mean) for v, a, b in zip(x, first, thirds, strict=True)]
    rest = [whole - part for whole, part in zip(w, mean, strict=True)]
    return [
        v + ((a1 + 2 * a2) * (1 / 3) + dot(b0, w) + (dot(b1, rest) - dot(b0, rest)) * (4 / 3))
        for v, a1, a2, b0, b1 in zip(
            x, first, _drift(late, stage, h, tamed), starts, thirds, strict=True
        )
    ]
