"""The chance that a short rate, now at 3%, is above 15% in a year."""

import math

import umlmc

spike = umlmc.SDE(
    drift=lambda t, r: 0.5 * (0.04 - r),
    diffusion=lambda t, r: 0.1 * math.sqrt(max(r, 0.0)),
    x0=0.03,
    horizon=1.0,
    payoff=lambda r: r > 0.15,
)
probability = umlmc.estimate(spike, rtol=0.01, rng=1)
print(probability)
