"""Jumps in the logarithm of a model's price, and the drift that compensates for them."""

import numpy as np

from umlmc.models import equations
from umlmc.sde.jumps import Jumps
from umlmc.sde.laws import Law
from umlmc.sde.model.jump_kinds import JumpKind

# The most of E exp(z) that may come from the last unit of the normals that a law's table covers.
_FARTHEST_SHARE = 1e-4
_LOG_ROUNDING = -50  # a larger log tail, so far out, may be only that of 1 − cdf's rounding


def _outgrows_exponential(size: Law) -> bool:
    """A narrow lognormal or Student's law does so only far beyond its table."""
    with np.errstate(all="ignore"):
        tails = [(x, size.log_tail(x)) for x in (1e3, 1e6) if size.log_tail]
    return any(-x <= tail < _LOG_ROUNDING for x, tail in tails)


def _mean_growth(size: Law) -> float:
    """E exp(z) − 1."""
    normals, weights = size.quadrature()
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = size.at(normals)
        parts = weights * np.exp(sizes)
        farthest = parts[np.abs(normals) > size.table.edges[-1] - 1].sum()
    if not farthest < _FARTHEST_SHARE * parts.sum() or _outgrows_exponential(size):
        raise ValueError(
            f"jumps: z is the log size, and with {size} exp(z) has no mean, or one that lies too "
            "far out to be drawn, so the drift cannot be compensated. Give z a lighter upper tail"
        )
    return float(weights @ np.expm1(sizes))


def _size(jumps: Jumps) -> Law:
    if jumps.effect is not None:
        raise ValueError("jumps: in a model z is the log size, and there is no effect; use an SDE")
    if callable(jumps.rate):
        raise ValueError("jumps: in a model the rate is a number; for a function, use an SDE")
    if not isinstance(jumps.size, Law):
        raise ValueError("jumps: a model has no parameters, so size must take one uniform alone")
    return jumps.size


def compensated(jumps: tuple[Jumps, ...] | None, size: int) -> tuple[tuple[JumpKind, ...], float]:
    """The kinds, for a model with so many components; and what to take from its drift."""
    kinds, compensator = [], 0.0
    for each in jumps or ():
        law = _size(each)
        growth = _mean_growth(law)
        kinds.append(JumpKind(each, equations.log_jumps(size), law, is_log_size=True))
        compensator += each.rate * growth if isinstance(each.rate, float) else 0.0
    return tuple(kinds), compensator
