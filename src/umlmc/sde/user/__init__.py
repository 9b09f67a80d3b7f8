"""Make the stages from a user's functions.

sde       `SDE`, which checks its arguments and puts the stages together
equation  the drift and the diffusion, and the step that they need
timing    where they jump in time, and how fast they vary
domain    the levels too coarse to stay where they are defined
"""

from umlmc.sde.user.sde import SDE

__all__ = ["SDE"]
