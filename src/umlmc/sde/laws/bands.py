"""Part a law into its usual values, and bands of values far beyond any that a pilot would meet.

Poisson jumps whose sizes fall in different bands are independent Poisson jumps, so each band can be
a kind of its own, and be drawn as often as it takes to see it.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.sde.laws.fitting import UNIFORM_REACH, fitted
from umlmc.sde.laws.table import POLYNOMIAL, Law

_MET = 1e-2  # draws in a path, of what every pilot meets
_FAR = 8.0  # times the largest of those. No exponential tail has anything that counts beyond it
_NEGLIGIBLE = 1e-7  # of the mean size
_MOST_BANDS = 4
_GRID = np.arange(-12, 12, 1 / 16)

Magnitude = Callable[[Floats], Floats]
"""For some draws, one or more measures of what each does, as (measures, draws)."""


def _masses(left: Floats, right: Floats) -> Floats:
    """Of a standard normal, on intervals that do not straddle 0."""
    from scipy.special import ndtr  # slow to import

    masses: Floats = np.abs(ndtr(-np.abs(left)) - ndtr(-np.abs(right)))
    return masses


def _from_below(left: Floats, right: Floats, chances: Floats) -> Floats:
    """The normals below which lie these shares of the intervals' mass."""
    from scipy.special import ndtr, ndtri

    below = np.append(0, _masses(left, right).cumsum())
    k = np.minimum(np.searchsorted(below, chances * below[-1], "right") - 1, len(left) - 1)
    rest, tail = chances * below[-1] - below[k], ndtr(-np.abs(left[k]))
    found = np.where(left[k] < 0, ndtri(tail + rest), -ndtri(np.maximum(tail - rest, 0)))
    normals: Floats = found.clip(left[k], np.nextafter(right[k], -np.inf))
    return normals


def _quantile(law: Law, left: Floats, right: Floats, z: Floats) -> Floats:
    from scipy.special import ndtr

    tails = ndtr(-np.abs(z))
    upper = -_from_below(-right[::-1], -left[::-1], tails)
    upper = np.nextafter(upper, -np.inf)  # an interval's right end belongs to the next
    return law.at(np.where(z < 0, _from_below(left, right, tails), upper))


def _given(law: Law, left: Floats, right: Floats) -> Law:
    """Given that its normal is in one of these intervals."""
    if law.table.cells.shape[1] == POLYNOMIAL + 1:
        masses = _masses(left, right)
        return Law.discrete(law.at((left + right) / 2), masses / masses.sum(), law.name)
    ends = np.linspace(-UNIFORM_REACH, UNIFORM_REACH, 17)
    return fitted(f"a band of {law}", partial(_quantile, law, left, right), ends)


def _cells(law: Law, magnitude: Magnitude | None) -> tuple[Floats, Floats, Floats]:
    """Their ends, in the normal; and the size of the draws in each."""
    edges = law.table.edges
    edges = np.union1d(edges, _GRID[(edges[0] < _GRID) & (edges[-1] > _GRID)])
    if magnitude is None or law.is_constant:
        return edges[:-1], edges[1:], np.abs(law.at((edges[:-1] + edges[1:]) / 2))

    def measures(z: Floats) -> Floats:
        return np.nan_to_num(magnitude(law.at(z.ravel())), posinf=0).reshape(-1, *z.shape)

    with np.errstate(all="ignore"), suppress(ValueError):  # the fit finds where it leaps
        edges = fitted("", lambda z: measures(z).sum(axis=0), edges).table.edges
    left, right = edges[:-1], edges[1:]
    each = measures((left + right) / 2)
    means = each @ _masses(left, right)
    return left, right, (each / np.where(means > 0, means, 1)[:, None]).sum(axis=0)


def bands(
    law: Law, count: float, boosted: float, magnitude: Magnitude | None = None
) -> list[tuple[float, Law]]:
    """Each band's chance and law, if a path has this `count` of draws in the mean.

    The later bands are to be drawn `boosted` times in a path, which shows some of their own tails.
    """
    left, right, sizes = _cells(law, magnitude)
    masses = _masses(left, right)
    order = np.argsort(-sizes)
    beyond, parts = masses[order].cumsum(), (masses * sizes)[order].cumsum()
    cuts, share = [np.inf], min(_MET / count, 0.5)
    while len(cuts) <= _MOST_BANDS:
        cut = _FAR * sizes[order[np.searchsorted(beyond, share)]]
        far = np.count_nonzero(sizes > cut)
        if not far or parts[far - 1] <= _NEGLIGIBLE * parts[-1]:
            break
        cuts.insert(-1, cut)
        share = beyond[far - 1] * _MET / boosted
    if len(cuts) == 1:
        return [(1.0, law)]
    band = np.searchsorted(cuts, sizes)
    members = [(band == k) & (masses > 0) for k in range(len(cuts))]
    return [(float(masses[each].sum()), _given(law, left[each], right[each])) for each in members]
