"""Continuous piecewise polynomials, held as their values at Gauss–Lobatto nodes.

This is the spectral element method. With an edge at each kink of the coefficients, its error falls
exponentially with the degree. A payoff's jumps need no edge, because it is projected and not
sampled: the error is then the product of its own and that of the smooth density.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

gauss = cache(legendre.leggauss)


@cache
def _lobatto(degree):
    """On [−1, 1]: nodes, weights, and matrices from values to Legendre's series and to slopes."""
    last = legendre.Legendre.basis(degree)
    nodes = np.concatenate([[-1], last.deriv().roots().real, [1]])
    weights = 2 / (degree * (degree + 1) * last(nodes) ** 2)
    to_series = np.linalg.inv(legendre.legvander(nodes, degree))
    return nodes, weights, to_series, legendre.legval(nodes, legendre.legder(to_series)).T


def quadrature(edges, count):
    """Gauss's points and weights, on each interval between the edges."""
    points, weights = gauss(count)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()


class Elements:
    """`first` and `second` are derivatives: row i weighs the nodes i − degree to i + degree.

    `second` is in the weak form, so that it has no flux through either end.
    """

    def __init__(self, edges, degree):
        nodes, weights, self._to_series, self._slopes = _lobatto(degree)
        self.edges, self.degree, half = edges, degree, np.diff(edges)[:, None] / 2
        local = np.arange(degree + 1)
        self._members = degree * np.arange(len(half))[:, None] + local
        self.nodes = np.append(edges[:-1, None] + half * (1 + nodes[:-1]), edges[-1])
        self._mass = np.bincount(self._members.ravel(), (half * weights).ravel())
        weighted = weights[:, None] * self._slopes
        places = self._members[:, :, None], degree + local - local[:, None]
        self.first, self.second = np.zeros((2, len(self.nodes), 2 * degree + 1))
        np.add.at(self.first, places, weighted)
        np.add.at(self.second, places, -(self._slopes.T @ weighted) / half[:, :, None])
        self.first /= self._mass[:, None]
        self.second /= self._mass[:, None]

    def at(self, points, slope=False):
        """The sparse matrix from values at the nodes to values, or slopes, at points."""
        points = np.clip(points, self.edges[0], self.edges[-1])
        element = np.searchsorted(self.edges[1:-1], points)
        half = np.diff(self.edges)[element] / 2
        within = (points - self.edges[element]) / half - 1
        weights = legendre.legvander(within, self.degree) @ self._to_series
        if slope:
            weights = weights @ self._slopes / half[:, None]
        starts = (self.degree + 1) * np.arange(len(points) + 1)
        entries = weights.ravel(), self._members[element].ravel(), starts
        return sparse.csr_array(entries, shape=(len(points), len(self.nodes)))

    def quadrature(self, breaks):
        """Points and weights for a function that is smooth between the edges and the breaks."""
        edges = np.union1d(self.edges, np.clip(breaks, self.edges[0], self.edges[-1]))
        return quadrature(edges, self.degree + 2)

    def projection(self, breaks):
        """Points, and the matrix from such a function's values there to the nodes' values."""
        points, weights = self.quadrature(breaks)
        spread = self.at(points).T @ sparse.diags_array(weights)
        return points, sparse.diags_array(1 / self._mass) @ spread
