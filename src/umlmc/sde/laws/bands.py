"""Part a law into its usual values, and bands of values whose effect no pilot would meet.

Each band is then drawn as often as it takes to see it, by importance sampling. Poisson jumps in
different bands are independent Poisson jumps, so there each band becomes a kind of its own. A draw
that is made a fixed number of times takes a `Warp`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from umlmc.compiler.symbols import Program
from umlmc.numerics.jit import Floats, Ints
from umlmc.sde.laws.fitting import UNIFORM_REACH, fitted
from umlmc.sde.laws.search import GRID_STEP, Cells, cells_of, masses_between
from umlmc.sde.laws.table import Law, cell_edges
from umlmc.sde.laws.warps import Warp, warp_to

BOOSTED = 1 / 16  # draws in a path, of each rare band. That shows some of its own tail too
_MET = 1e-2  # draws in a path, of what every pilot meets
_FAR = 8.0  # times the largest of those. No exponential tail has anything that counts beyond it
_NEGLIGIBLE = 1e-7  # of the mean size
_MILD = 0.05  # of the variance. A tail with less beyond the first cut needs no importance sampling
_MOST_BANDS = 6
_MOST_STRETCH = 1e7  # of the error in the fit of a narrow band


def _from_below(left: Floats, right: Floats, chances: Floats) -> Floats:
    """The normals below which lie these shares of the intervals' mass."""
    from scipy.special import ndtr, ndtri

    below = np.append(0, masses_between(left, right).cumsum())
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
    masses = masses_between(left, right)
    if law.is_listed:
        return Law.discrete(law.at((left + right) / 2), masses / masses.sum(), law.name)
    # An edge that is off the grid marks something narrow, which the new fit must not step over.
    edges = cell_edges(masses / masses.sum(), UNIFORM_REACH)[:-1][left % GRID_STEP != 0]
    edges = np.union1d(edges, np.linspace(-UNIFORM_REACH, UNIFORM_REACH, 17))
    stretch = min(max(UNIFORM_REACH / (right - left).sum(), 1.0), _MOST_STRETCH)
    return fitted(f"a band of {law}", partial(_quantile, law, left, right), edges, stretch)


def sizes_of(cells: Cells) -> Floats:
    """How unusual each cell is: the largest of its deviations, each over its own mean.

    A window counts as its indicator would, whatever the functions go on to do with it.
    """
    means = cells.deviations @ cells.masses
    sizes: Floats = (cells.deviations / np.where(means > 0, means, 1)[:, None]).max(axis=0)
    sizes[cells.is_window] = np.maximum(sizes[cells.is_window], 1 / cells.pieces[cells.is_window])
    return sizes


def cuts_of(masses: Floats, sizes: Floats, count: float) -> list[float]:
    """The sizes at which rare bands start, if a path has this `count` of draws in the mean."""
    order = np.argsort(-sizes)
    beyond, parts = masses[order].cumsum(), (masses * sizes)[order].cumsum()
    cuts, share = list[float](), min(_MET / count, 0.5)
    while len(cuts) < _MOST_BANDS:
        cut = _FAR * sizes[order[np.searchsorted(beyond, share)]]
        far = np.count_nonzero(sizes > cut)
        if not far or parts[far - 1] <= _NEGLIGIBLE * parts[-1]:
            break
        cuts.append(cut)
        share = beyond[far - 1] * _MET / BOOSTED
    return cuts


class Bands(NamedTuple):
    law: Law
    cells: Cells
    sizes: Floats
    cuts: list[float]
    draws: float  # in a path

    @property
    def of_cells(self) -> Ints:
        """The usual band is 0."""
        return np.searchsorted(self.cuts, self.sizes)

    def parts(self) -> list[tuple[float, Law]]:
        """Each band's chance and law, the usual one first."""
        if not self.cuts:
            return [(1.0, self.law)]
        band, (ends, masses, *_) = self.of_cells, self.cells
        members = [(band == k) & (masses > 0) for k in range(len(self.cuts) + 1)]
        return [
            (float(masses[each].sum()), _given(self.law, ends[:-1][each], ends[1:][each]))
            for each in members
        ]

    @property
    def is_tail(self) -> bool:
        """Whether the rare sizes only continue the usual ones outwards, with nothing in between."""
        masses, is_far = self.cells.masses, self.sizes > self.cuts[0]
        is_near, is_upper = ~is_far & (self.sizes > self.cuts[0] / 2), self.cells.middles > 0
        for outwards in (self.sizes[is_upper], self.sizes[~is_upper][::-1]):
            if ((outwards[:-1] > self.cuts[0]) & (outwards[1:] < outwards[:-1] / 2)).any():
                return False
        return bool(masses[is_near].sum() > masses[is_far].sum() / _FAR)

    @property
    def needs_warp(self) -> bool:
        """Plain draws will do for a tail that adds little to the variance."""
        if not self.cuts:
            return False
        squares = self.cells.masses * np.minimum(self.sizes, 1e100) ** 2
        return not (self.is_tail and squares[self.of_cells > 0].sum() < _MILD * squares.sum())

    def warp(self, boosted: float = BOOSTED) -> Warp:
        """One under which a path has at least so many draws of each rare band."""
        band, masses = self.of_cells, self.cells.masses
        chances = np.bincount(band, masses)
        wanted = np.maximum(chances, boosted / self.draws)
        wanted[0] = 1 - wanted[1:].sum()
        return warp_to(self.cells.ends, masses / chances[band] * wanted[band])


def bands(law: Law, count: float, program: Program | None = None) -> Bands:
    """By all the outputs of a program of one draw. By default, by the draw itself."""
    cells = cells_of(law, program)
    sizes = sizes_of(cells)
    return Bands(law, cells, sizes, cuts_of(cells.masses, sizes, count), count)
