"""Choose the width of each difference quotient, and estimate the bias that it leaves.

Each look is an estimate of its own, of how the quotient changes with its width. Its draws are no
part of the result.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from umlmc.numerics.jit import Floats, Ints
from umlmc.problems.interface import Quotient
from umlmc.solvers.arguments import Target
from umlmc.solvers.result import Result

Solve = Callable[..., Result]

_ALLOWED, _AIMED = 0.5, 0.35  # of the tolerance: a bias that will do, and that of a new width
# Of the tolerance, for each of a `probe`'s measures. The last two are far noisier than the second,
# so they count only where they stand clear of their noise.
_ERRORS = np.array([8.0, 0.2, 48.0, 8.0])[:, None]
_MARGIN = 1.3  # for terms of higher order. Where the bias is most of an interval, they decide it
_CLEAR = 3  # standard errors
_ROUGHLY = 0.1  # the relative error that will do for a measure that is large
_MOST_STEP, _LEAST_STEP = 1 / 8, 0.7  # by which a width is multiplied, after a look
_SHORT_STEP = 0.4
_MOST_STALLS = 3  # looks in a row at which a narrower width did not lower the bias
_MOST_LOOKS = 12
_BUDGETED_LOOKS, _SHARE = 4, 1 / 8  # the most that a budget pays for, and the share of each
_FINEST = 1e-7  # of a derivative. Rounding would swamp a narrower quotient


class Choice(NamedTuple):
    widths: Floats  # for each derivative
    bias: Floats  # (derivatives, outputs)
    tolerances: Floats  # the same, or the standard errors that a budget is expected to give


class _Look(NamedTuple):
    """Those that are numbers are (derivatives, outputs)."""

    values: Floats
    errors: Floats  # of those
    bias: Floats
    surely: Floats  # the part of the bias that stands clear of the noise
    is_regular: NDArray[np.bool_]  # for each derivative: do the noisier measures add nothing?


def _look(
    solve: Solve, quotient: Quotient, widths: Floats, which: Ints, units: Floats, **target: float
) -> _Look:
    scales = 1 / (_ERRORS * units[:, None, :])
    result = solve(quotient.probe(widths, which, scales), **target)
    means = np.abs(np.reshape(result.mean, scales.shape)) / scales
    errors = np.reshape(result.standard_error + result.bias, scales.shape) / scales
    surely = np.maximum(means - _CLEAR * errors, 0)[:, 1:].max(axis=1)
    usual = _MARGIN * np.hypot(means[:, 1], errors[:, 1])
    is_regular = (surely <= usual).all(axis=1)
    return _Look(means[:, 0], errors[:, 0], np.maximum(usual, surely), surely, is_regular)


def _shape(quotient: Quotient) -> tuple[int, int]:
    return len(quotient.widths), math.prod(quotient.shape) // len(quotient.widths)


def _first_tolerances(solve: Solve, quotient: Quotient, target: Target) -> Floats:
    """With a budget, 1 stands in until a look has shown the standard errors."""
    if not target.rtol:
        return np.full(_shape(quotient), target.tol or 1.0)
    rough = solve(quotient.at(quotient.widths), tol=target.tol or None, rtol=_ROUGHLY)
    sizes: Floats = np.abs(np.reshape(rough.mean, _shape(quotient)))
    return (target.rtol * sizes).clip(min=target.tol)


def _tolerances(look: _Look, target: Target) -> Floats:
    if target.budget:  # the run has about a dozen times as many draws as the look
        found = look.errors * math.sqrt(_SHARE / 1.5)
    else:
        found = np.maximum(target.rtol * np.maximum(look.values, look.errors), target.tol)
    return np.maximum(found, _FINEST * look.values + 1e-100)


def measured(solve: Solve, quotient: Quotient, widths: Floats, tolerances: Floats) -> Choice:
    """For widths that a plan has fixed."""
    every = np.arange(len(widths))
    look = _look(solve, quotient, widths, every, tolerances, tol=1, rtol=_ROUGHLY)
    return Choice(widths, look.bias, tolerances)


def chosen(solve: Solve, quotient: Quotient, target: Target) -> Choice:
    """Narrow each width, from the widest that suits, until its bias is within the tolerance."""
    widths, units = quotient.widths.copy(), _first_tolerances(solve, quotient, target)
    bias, tolerances = np.zeros(units.shape), units.copy()
    which, stalls = np.arange(len(widths)), np.zeros(len(widths), int)
    each = {"budget": _SHARE * target.budget} if target.budget else {"tol": 1, "rtol": _ROUGHLY}
    for left in reversed(range(_BUDGETED_LOOKS if target.budget else _MOST_LOOKS)):
        look = _look(solve, quotient, widths, which, units[which], **each)
        has_stalled = look.surely.max(axis=1) > bias[which].max(axis=1) / 2
        stalls[which] = np.where(has_stalled & bias[which].any(axis=1), stalls[which] + 1, 0)
        bias[which], tolerances[which] = look.bias, _tolerances(look, target)
        units = units if target.budget else tolerances
        excess = (look.bias / tolerances[which]).max(axis=1)
        steps = np.clip(np.sqrt(_AIMED / np.maximum(excess, _AIMED)), _MOST_STEP, _LEAST_STEP)
        steps[excess <= _ALLOWED] = 1
        for index in which[(steps < 1) & (stalls[which] >= _MOST_STALLS)]:
            raise quotient.refusal(index, widths[index])
        # A short step needs no further look, if the bias has been of second order.
        is_done = (steps == 1) | ((steps >= _SHORT_STEP) & look.is_regular)
        bias[which[is_done]] *= steps[is_done, None] ** 2
        widths[which] *= np.where(is_done | (left > 0), steps, 1)
        if not len(which := which[~is_done]):
            break
    return Choice(widths, bias, tolerances)
