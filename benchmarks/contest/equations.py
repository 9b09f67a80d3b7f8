"""The problems of `nonlinear.py`, each as a user would write it for umlmc and as the expert would.

The scalar values are from the backward equation, and the pendulum's from `pendulum_energy`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from contest.expert import Equation

SPOTS = np.linspace(20, 300, 15)
SMILE = 0.2 + 0.1 * (SPOTS / 100 - 1) ** 2
FRICTION, KICK, ANGLE, SWINGING = 0.5, 0.5, 1.0, 2.0


class Case(NamedTuple):
    arguments: tuple  # of umlmc.SDE
    expert: Equation
    value: float
    errors: tuple[float, float]  # the looser first


def pendulum_energy(waves=24, degree=48):
    """E(v²/2 + 1 − cos θ), by Galerkin's method for the backward equation.

    The basis is exp(ikθ) times the Hermite polynomials that are orthonormal under the velocity's
    stationary law. The generator is v ∂θ − sin θ ∂v, less the friction times the degree.
    """
    spread = KICK / math.sqrt(2 * FRICTION)
    k, n = np.arange(-waves, waves + 1), np.arange(degree + 1.0)
    lower = sparse.diags(np.sqrt(n[1:]), 1)
    sine = (sparse.eye(len(k), k=-1) - sparse.eye(len(k), k=1)) / 2j
    generator = (
        sparse.kron(sparse.diags(1j * k), spread * (lower + lower.T))
        - sparse.kron(sine, lower / spread)
        - sparse.kron(sparse.eye(len(k)), sparse.diags(FRICTION * n))
    )
    energy = np.zeros((len(k), len(n)), dtype=complex)
    energy[waves, 0], energy[waves, 2] = 1 + spread**2 / 2, spread**2 / math.sqrt(2)
    energy[[waves - 1, waves + 1], 0] = -0.5
    expected = expm_multiply(SWINGING * generator.tocsc(), energy.ravel()).reshape(energy.shape)
    at_rest = np.zeros(len(n))
    at_rest[0] = 1
    for j in range(2, len(n), 2):
        at_rest[j] = -math.sqrt((j - 1) / j) * at_rest[j - 2]
    return float((np.exp(1j * k * ANGLE) @ expected @ at_rest).real)


def square(x):
    return x * x


def smile(t, x):
    return x * np.interp(x, SPOTS, SMILE)


CASES = {
    "Ornstein–Uhlenbeck": Case(
        (lambda t, x: -x, lambda t, x: 0.5, 1.0, 1.0, square),
        Equation(lambda t, x: -x, 0.5, 1.0, 1.0, square),
        math.exp(-2) + (1 - math.exp(-2)) / 8,
        (1e-4, 1e-5),
    ),
    "Sine and cosine": Case(
        (lambda t, x: math.sin(x), lambda t, x: 0.5 + 0.2 * math.cos(x), 1.0, 1.0, square),
        Equation(lambda t, x: np.sin(x), lambda t, x: 0.5 + 0.2 * np.cos(x), 1.0, 1.0, square),
        3.85631,
        (1e-3, 1e-4),
    ),
    "Tanh": Case(
        (lambda t, x: math.tanh(2 * x) - x, lambda t, x: 0.6, 0.5, 2.0, square),
        Equation(lambda t, x: np.tanh(2 * x) - x, 0.6, 0.5, 2.0, square),
        0.878636,
        (1e-3, 1e-4),
    ),
    "Double well": Case(
        (lambda t, x: x - x**3, lambda t, x: 0.7, 1.0, 2.0, square),
        Equation(lambda t, x: x - x * x * x, 0.7, 1.0, 2.0, square),  # NumPy's x**3 is slow
        0.849627,
        (1e-3, 1e-4),
    ),
    "Volatility table": Case(
        (lambda t, x: 0.0, smile, 100.0, 1.0, lambda x: max(x - 100, 0.0)),
        Equation(lambda t, x: 0.0, smile, 100.0, 1.0, lambda x: np.maximum(x - 100, 0)),
        8.01707,
        (1e-2, 2e-3),
    ),
    "Pendulum": Case(
        (
            lambda t, x: (x[1], -math.sin(x[0]) - FRICTION * x[1]),
            lambda t, x: np.array([[0.0], [KICK]]),
            [ANGLE, 0.0],
            SWINGING,
            lambda x: x[1] ** 2 / 2 + 1 - math.cos(x[0]),
        ),
        Equation(
            lambda t, x: np.array([x[1], -np.sin(x[0]) - FRICTION * x[1]]),
            [0.0, KICK],
            [ANGLE, 0.0],
            SWINGING,
            lambda x: x[1] ** 2 / 2 + 1 - np.cos(x[0]),
        ),
        pendulum_energy(),
        (3e-4, 3e-5),
    ),
}
