"""A particle in a double well. E X₂² is 0.849627, from the backward equation."""

import umlmc

well = umlmc.SDE(lambda t, x: x - x**3, diffusion=0.7, x0=1.0, horizon=2.0, payoff=lambda x: x * x)
