"""Jumps, at their true times.

Given its jumps, a path solves an SDE on a mesh that has knots there too, and level ℓ gives each
piece between two knots 2^ℓ steps. So every step, twin, observer and rate of decay is as it would
be without jumps. Paths stay in vectors because each has a clock of its own.

given     `Jumps`, as a user states them
happenings  all that an `SDE` is given besides its equation: these, and random inputs
stated    their functions, recorded
user      those of an `SDE`, added to its step
ceilings  how fast to draw candidates, where the rate is a function
prices    those of a built-in model
stage     either kind as `Events`: their cost, and their quasi-random coordinates
clock     a step whose paths each keep their own time
hook      what the driver calls back
pieces    from one jump to the next
arrivals  when they come, what they do, and the weights that make any rate right
records   what those kernels share
"""

from umlmc.sde.jumps.given import Jumps, listed

__all__ = ["Jumps", "listed"]
