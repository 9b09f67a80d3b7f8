"""A step of strong order 3/2 on symbols, where each component feels one Brownian motion.

If a payoff is discontinuous on an early date, levels differ as often as the step errs, so β is the
strong order. This is `second_order`'s step with the true ∫B dt, which the noise carries as in
`additive`. Components with different Brownian motions must not read each other.
"""

from collections.abc import Callable

from umlmc.compiler.symbols import Value
from umlmc.sde.coefficients import Coefficients, Matrix, correlated, dot
from umlmc.sde.programs import State, Tick
from umlmc.sde.schemes import second_order


def _alone(c: Coefficients, x: State, k: int) -> Coefficients:
    def drift(y: State) -> State:
        return [c.drift([*x[:k], *y, *x[k + 1 :]])[k]]

    def diffusion(y: State) -> Matrix:
        return [{0: c.diffusion([*x[:k], *y, *x[k + 1 :]])[k].get(k, 0.0)}]

    return c._replace(drift=drift, diffusion=diffusion)


def step(
    at: Callable[[Value], Coefficients], x: State, tick: Tick, tamed: bool, smooth: bool
) -> State:
    """The next state. The tick has the increments of B, and then those of ∫t dB."""
    t, h, z = tick.t, tick.h, tick.w
    middle, motions = t + 0.5 * h, len(z) // 2
    c = at(middle)
    # ∫(middle − t) dB is how far ∫B dt is from its mean given the increment.
    lags = [middle * w - timed for w, timed in zip(z[:motions], z[motions:], strict=True)]
    w, lags = correlated(c.correlation, z[:motions]), correlated(c.correlation, lags)
    if motions == 1:
        moved = second_order.step(c, x, tick, w, tamed, smooth, lags[0])
    else:
        moved = [
            second_order.step(_alone(c, x, r), [x[r]], tick, [w[r]], tamed, smooth, lags[r])[0]
            for r in range(len(x))
        ]
    early, late = at(t + 0.25 * h).diffusion(x), at(t + 0.75 * h).diffusion(x)
    changes = (
        {j: b.get(j, 0.0) - a.get(j, 0.0) for j in a | b} for a, b in zip(early, late, strict=True)
    )
    return [v - dot(change, lags) * (2 / h) for v, change in zip(moved, changes, strict=True)]
