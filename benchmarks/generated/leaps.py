"""E u(x after a jump), as a matrix on the nodes and a list of the landings beyond a wall."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from generated.elements import quadrature

_TAIL = np.array([1e-11, 1e-7, 1e-4, 0.01, 0.15])
_CHANCES = np.concatenate([_TAIL, [0.5], 1 - _TAIL[::-1]])  # where a law's density is cut up
_TABLE = 512  # points, from which the effect is inverted. It only places cuts, so it may be rough


class Leap(NamedTuple):
    """As `umlmc.Jumps`, for arrays. The effect does not depend on t, and is monotone in z and x."""

    rate: Callable | None
    size: Any  # a number, or a frozen SciPy distribution with a density
    effect: Callable = lambda t, x, z: z
    times: tuple = ()


def as_stated(rate=None, **rest):
    """From the arguments of `umlmc.Jumps`."""
    return Leap(rate if rate is None or callable(rate) else lambda t, x: rate, **rest)


class Landing(NamedTuple):
    inside: np.ndarray  # from the nodes' values
    beyond: np.ndarray  # points past an absorbing wall
    chances: Any  # from values at those


def _preimages(targets, table, images):
    if images[0] > images[-1]:
        table, images = table[::-1], images[::-1]
    return np.interp(targets, images, table)


def _of_fixed_size(leap, elements):
    table = elements.nodes
    breaks = _preimages(elements.edges, table, table + leap.effect(0.0, table, leap.size))
    starts, weights = elements.projection(breaks)
    return starts + leap.effect(0.0, starts, leap.size), weights


def _of_random_size(leap, elements):
    """For each node, the sizes are cut wherever the landing passes from one element to the next."""
    cuts = leap.size.ppf(_CHANCES)
    table, sizes, weights = np.linspace(cuts[0], cuts[-1], _TABLE), [], []
    for x in elements.nodes:
        crossings = _preimages(elements.edges, table, x + leap.effect(0.0, x, table))
        points, lengths = quadrature(np.union1d(cuts, crossings), elements.degree)
        sizes.append(points)
        weights.append(lengths)
    rows = np.repeat(np.arange(len(sizes)), [len(each) for each in sizes])
    sizes, starts = np.concatenate(sizes), elements.nodes[rows]
    weights = np.concatenate(weights) * leap.size.pdf(sizes)
    weights /= np.bincount(rows, weights)[rows]  # a lost tail would kill paths at every jump
    matrix = sparse.csr_array((weights, (rows, np.arange(len(rows)))))
    return starts + leap.effect(0.0, starts, sizes), matrix


def landing(leap, elements, lowest, highest):
    """`lowest` and `highest` are the absorbing walls, or infinite."""
    of_size = _of_random_size if hasattr(leap.size, "pdf") else _of_fixed_size
    points, weights = of_size(leap, elements)
    weights, out = weights.tocsc(), (points < lowest) | (points > highest)
    inside = weights[:, ~out] @ elements.at(points[~out])
    return Landing(inside.toarray(), points[out], weights[:, out].tocsr())
