"""The 99.5% value at risk, over a year, of selling a put for 10.7."""

import math

import umlmc

position = umlmc.SDE(
    drift=lambda t, s: 0.05 * s,
    diffusion=lambda t, s: 2 * math.sqrt(max(s, 0.0)),  # 20% at the start, and more after a fall
    x0=100.0,
    horizon=1.0,
    payoff=lambda s: max(110 - s, 0) - 10.7 * math.exp(0.05),  # the loss
)
risk = umlmc.quantile(position, 0.995, tol=0.1, rng=1)
print(risk)
