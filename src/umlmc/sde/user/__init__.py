"""Make the stages from a user's functions.

sde         `SDE`, which checks its arguments and puts the stages together
generate    the loops of its step and payoff
time_jumps  coefficients that jump in time
"""

from umlmc.sde.user.sde import SDE

__all__ = ["SDE"]
