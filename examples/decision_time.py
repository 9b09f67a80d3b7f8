"""A choice between two answers: leaky evidence builds up until it meets a bound that collapses."""

import math

import umlmc


def bound(t):
    return 0.8 * math.exp(-0.8 * t)


decision = umlmc.SDE(
    drift=lambda t, x: 1.2 - 10 * x,
    diffusion=lambda t, x: 1.0,
    x0=0.0,
    horizon=4.0,
    absorb=(lambda t: -bound(t), bound),
    on_exit=lambda t, x: (x > 0, t),  # is the answer right, and when did it come?
    payoff=lambda x: (0, 4),  # no answer in time
)
accuracy_and_time = umlmc.estimate(decision, tol=3e-3, rng=1)
print(accuracy_and_time)
