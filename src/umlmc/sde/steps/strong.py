"""A step of strong order 3/2 on symbols, where each row feels one Brownian motion.

A payoff that jumps on an early date differs between levels as often as the step errs, so β is the
strong order. This is `second_order`'s step with the true ∫B dt, which the noise carries as in
`additive`. Rows with different Brownian motions must not read each other.
"""

from collections.abc import Callable

from umlmc.compiler.symbols import Value
from umlmc.sde.steps import second_order
from umlmc.sde.steps.milstein import Coefficients, Matrix, State, correlated, dot


def _alone(c: Coefficients, x: State, row: int) -> Coefficients:
    def drift(y: State) -> State:
        return [c.drift([*x[:row], *y, *x[row + 1 :]])[row]]

    def diffusion(y: State) -> Matrix:
        return [{0: c.diffusion([*x[:row], *y, *x[row + 1 :]])[row].get(row, 0.0)}]

    return c._replace(drift=drift, diffusion=diffusion)


def step(
    at: Callable[[Value], Coefficients],
    t: Value,
    x: State,
    h: Value,
    z: State,
    tamed: bool,
    smooth: bool,
) -> State:
    """The next state. `z` has the increments of B, and then those of ∫t dB."""
    middle, motions = t + 0.5 * h, len(z) // 2
    c = at(middle)
    # ∫(middle − t) dB is how far ∫B dt is from its mean given the increment.
    lags = [middle * w - timed for w, timed in zip(z[:motions], z[motions:], strict=True)]
    w, lags = correlated(c.correlation, z[:motions]), correlated(c.correlation, lags)
    if motions == 1:
        moved = second_order.step(c, x, h, w, tamed, smooth, lags[0])
    else:
        moved = [
            second_order.step(_alone(c, x, r), [x[r]], h, [w[r]], tamed, smooth, lags[r])[0]
            for r in range(len(x))
        ]
    early, late = at(t + 0.25 * h).diffusion(x), at(t + 0.75 * h).diffusion(x)
    changes = (
        {j: b.get(j, 0.0) - a.get(j, 0.0) for j in a | b} for a, b in zip(early, late, strict=True)
    )
    return [v - dot(change, lags) * (2 / h) for v, change in zip(moved, changes, strict=True)]
