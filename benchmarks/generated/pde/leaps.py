"""E u(x after a jump), as a matrix on the nodes and a list of the landings beyond a wall."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, stats

from generated.pde.elements import quadrature

_TAIL = np.array([1e-11, 1e-7, 1e-4, 0.01, 0.15])
_CHANCES = np.concatenate([_TAIL, [0.5], 1 - _TAIL[::-1]])  # where a law's density is cut up
_TABLE = 512  # points, from which the effect is inverted. It only places cuts, so it may be rough


class Leap(NamedTuple):
    """As `umlmc.Jumps`, for arrays. A jump past a reflecting wall lands on it.

    The effect is monotone in x, and in z between its `breaks`. In t it is constant
    between its `switches`.
    """

    rate: Callable | None
    size: Any  # a number, or a frozen SciPy distribution
    effect: Callable = lambda t, x, z: z
    times: tuple = ()
    breaks: tuple = ()
    switches: tuple = ()


def as_stated(rate=None, size=None, effect=lambda t, x, z: z, times=()):
    """From the arguments of `umlmc.Jumps`. A size that is a function becomes part of the effect."""
    of_state = rate if rate is None or callable(rate) else lambda t, x: rate
    if callable(size):
        return Leap(of_state, stats.uniform(), lambda t, x, u: effect(t, x, size(u)), times)
    return Leap(of_state, size, effect, times)


class Landing(NamedTuple):
    inside: np.ndarray  # from the nodes' values
    beyond: np.ndarray  # points past an absorbing wall
    chances: Any  # from values at those


def _preimages(targets, table, images):
    if images[0] > images[-1]:
        table, images = table[::-1], images[::-1]
    return np.interp(targets, images, table)


def _of_fixed_sizes(leap, t, elements, targets):
    sizes, chances = [leap.size], [1.0]
    if hasattr(leap.size, "pmf"):
        sizes = np.arange(leap.size.support()[0], leap.size.support()[1] + 1)
        chances = leap.size.pmf(sizes)
    table, points, matrices = elements.nodes, [], []
    for size, chance in zip(sizes, chances, strict=True):
        breaks = _preimages(targets, table, table + leap.effect(t, table, size))
        starts, weights = elements.projection(breaks)
        points.append(starts + leap.effect(t, starts, size))
        matrices.append(chance * weights)
    return np.concatenate(points), sparse.hstack(matrices)


def _of_random_size(leap, t, elements, targets):
    """For each node, the sizes are cut wherever the landing passes from one element to the next."""
    cuts = leap.size.ppf(_CHANCES)
    pieces = pairwise([cuts[0], *leap.breaks, cuts[-1]])
    # The tables keep inside their pieces, since the effect may jump at the ends.
    shares = np.linspace(1e-7, 1 - 1e-7, _TABLE)
    tables = [low + (high - low) * shares for low, high in pieces]
    cuts, sizes, weights = np.append(cuts, leap.breaks), [], []
    for x in elements.nodes:
        crossings = [_preimages(targets, each, x + leap.effect(t, x, each)) for each in tables]
        points, lengths = quadrature(np.unique(np.concatenate([cuts, *crossings])), elements.degree)
        sizes.append(points)
        weights.append(lengths)
    rows = np.repeat(np.arange(len(sizes)), [len(each) for each in sizes])
    sizes, starts = np.concatenate(sizes), elements.nodes[rows]
    weights = np.concatenate(weights) * leap.size.pdf(sizes)
    weights /= np.bincount(rows, weights)[rows]  # a lost tail would kill paths at every jump
    matrix = sparse.csr_array((weights, (rows, np.arange(len(rows)))))
    return starts + leap.effect(t, starts, sizes), matrix


def landing(leap, t, elements, absorbing, breaks):
    """`absorbing` has the two walls, which may be infinite. What lies beyond jumps at `breaks`."""
    of_size = _of_random_size if hasattr(leap.size, "pdf") else _of_fixed_sizes
    points, weights = of_size(leap, t, elements, np.append(elements.edges, breaks))
    weights, out = weights.tocsc(), (points < absorbing[0]) | (points > absorbing[1])
    inside = weights[:, ~out] @ elements.at(points[~out])
    return Landing(inside.toarray(), points[out], weights[:, out].tocsr())
