"""A payoff that is discontinuous on any date, if the returns are normal given the variance.

The two levels share the variance's values, and differ a little in the means and variances of those
returns. Their difference is then ∫ payoff·(p_fine − p_coarse), and the smallness of p_fine −
p_coarse does not depend on the payoff. So each level's path is weighed by

    (p_own − p_other) / (p_own + p_other),

and the coarse one is subtracted as ever. A weight is at most 1 in size, and where the laws are far
apart this is the usual difference. A constant cancels in the mean, so only what is paid beyond a
baseline is weighed.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from umlmc.numerics.elementary import any_log, exp
from umlmc.numerics.jit import Floats, inner
from umlmc.numerics.pointers import load
from umlmc.sde.runtime.driver import LEAVE, PAID
from umlmc.sde.runtime.events import Events, Setting

_TINY = 1e-300  # a variance that stands for none
_SURE = 80.0  # a log ratio beyond which the weight is ±1 to rounding


class Rows(NamedTuple):
    """Of the state. All but the last start again on each date."""

    mean: int
    variance: int
    total: int  # of the increments of the return's own Brownian motion
    ratio: int  # log(p_own / p_other), so far


class _Data(NamedTuple):
    rows: Rows
    units: Floats  # for each stretch that ends on a date, 1/√(the time since the last); or else 0
    baselines: Floats


@inner
def _compare(own: Floats, other: Floats, rows: Rows, unit: float) -> None:
    mean, variance, total, ratio = own[rows[0]], own[rows[1]], own[rows[2]], own[rows[3]]
    their_mean, their_variance = other[rows[0]], other[rows[1]]
    for i in range(len(ratio)):
        z, ours, theirs = total[i] * unit, variance[i] + _TINY, their_variance[i] + _TINY
        gap = mean[i] - their_mean[i] + math.sqrt(ours) * z
        ratio[i] += 0.5 * (any_log(theirs / ours) + (gap * gap / theirs - z * z))


@inner
def _weigh(ratio: Floats, baselines: Floats, paid: Floats) -> None:
    for i in range(len(ratio)):
        ratio[i] = 1 - 2 / (1 + exp(min(max(ratio[i], -_SURE), _SURE)))
    for output in range(len(baselines)):
        values, usual = paid[output], baselines[output]
        for i in range(len(ratio)):
            values[i] = (values[i] - usual) * ratio[i]


@inner
def _hook(pointer: Any, where: Any, moment: int, index: int) -> None:
    data, visit = load(pointer), load(where)
    x = visit.tile.x
    if len(x) == 2 and moment == LEAVE and data.units[index]:
        for which in range(2):
            _compare(x[which], x[1 - which], data.rows, data.units[index])
    if len(x) == 2 and moment == PAID:
        _weigh(x[index, data.rows.ratio], data.baselines, visit.paid)


class Likelihoods(Events):
    weighs = True

    def __init__(self, rows: Rows) -> None:
        self._rows = rows

    def hook(self, setting: Setting) -> tuple[Callable[..., None], Any]:
        knots, dated = setting.mesh.knots, setting.mesh.dates >= 0
        units, gaps = np.zeros(len(dated)), np.diff(knots[1:][dated], prepend=knots[0])
        units[dated] = np.where(gaps > 0, gaps, math.inf) ** -0.5
        return _hook, _Data(self._rows, units, setting.baselines)
