"""An Ornstein–Uhlenbeck process. E X₁² is exp(−2) + (1 − exp(−2))/8 = 0.2434183728."""

import umlmc

ou = umlmc.SDE(
    drift=lambda t, x: -x, diffusion=lambda t, x: 0.5, x0=1.0, horizon=1.0, payoff=lambda x: x * x
)
