"""The mean flow through a square of rock whose permeability is lognormal."""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.special import ndtri

import umlmc

WAVES = np.array([1, 4])  # log k is a sum of sin(iπx) sin(jπy), for i and j among these


def flow(weights, cells):
    """Solve div(k grad p) = 0 by finite volumes, from p = 1 at x = 0 to p = 0 at x = 1."""
    modes = np.sin(np.pi * np.outer((np.arange(cells) + 0.5) / cells, WAVES)) / np.sqrt(WAVES + 1)
    k = np.exp(modes @ weights @ modes.T)
    along, across = np.zeros((2, cells, cells))  # conductances to the next cell in x, and in y
    along[:-1] = 2 / (1 / k[:-1] + 1 / k[1:])
    across[:, :-1] = 2 / (1 / k[:, :-1] + 1 / k[:, 1:])
    inlet, outlet = np.zeros((2, cells, cells))
    inlet[0], outlet[-1] = 2 * k[0], 2 * k[-1]
    total = along + np.roll(along, 1, 0) + across + np.roll(across, 1, 1) + inlet + outlet
    bands = np.zeros((cells + 1, cells**2))
    bands[[0, 1, cells]] = total.ravel(), -across.ravel(), -along.ravel()
    return solveh_banded(bands, inlet.ravel(), lower=True) @ outlet.ravel()


def sample(levels, size, rng, uniforms):
    rocks = ndtri(uniforms).reshape(size, len(WAVES), len(WAVES))
    return np.array([[flow(rock, 4 * 2**level) for level in levels] for rock in rocks])


darcy = umlmc.Approximations(
    sample, cost=lambda level: 4**level, uniforms=len(WAVES) ** 2, max_level=3
)
mean_flow = umlmc.estimate(darcy, tol=1e-3, rng=1)
print(mean_flow)
