"""Make the stages from a user's functions.

sde         `SDE`, which checks its arguments and puts the stages together
parameters  its numbers, arrays and dataclasses, as a flat list
coefficients its drift and diffusion, as people write them
derivatives/ its derivatives, as larger SDEs
problem     what is left to measure
stepping    which step it gets: one of `forms`, or a general one
equation    the drift and the diffusion, and their general steps
timing      their jumps and spikes in time, as a mesh
smoothness  their kinks, jumps and roots in the state, as a variance rate
domain      the levels too coarse to stay where they are defined, and the rate at a root
"""

from umlmc.sde.user.sde import SDE

__all__ = ["SDE"]
