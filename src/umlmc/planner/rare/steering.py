"""Draw a problem at normals of our choosing, however far out they are."""

import numpy as np
from numpy.random import Generator

from umlmc.numerics.elementary import distribution
from umlmc.numerics.jit import Floats
from umlmc.problems import Problem

LARGEST = 8.0  # normal that a uniform can stand for
FARTHEST = 36.0  # length of a shift whose likelihood is finite


def _shifted(problem: Problem, level: int, shift: Floats, outputs: int) -> Problem | None:
    """A problem that adds `shift` to its normals, and gives their payoffs unweighted.

    Its last uniform chooses between two shifts, and 0 chooses the first. That has no share of the
    mixture, so the weight of every path is 1.
    """
    shifts, shares = np.array([shift, 0 * shift]), np.array([0.0, 1.0])
    shifted = problem.tilted(problem.tilt(level, shifts, shares, np.zeros(outputs)))
    return shifted if shifted.dimension((-1, level)) == len(shift) + 1 else None


def paid_at(problem: Problem, level: int, z: Floats, rng: Generator) -> Floats:
    """Y at this level, as (outputs, n), for the columns of `z`. Those out of reach are clipped."""

    def draw(source: Problem, normals: Floats, choices: int = 0) -> Floats:
        uniforms = np.pad(distribution(normals.clip(-LARGEST, LARGEST)), ((0, choices), (0, 0)))
        values: Floats = source.sample((-1, level), normals.shape[1], rng, uniforms)[0]
        return values

    values = draw(problem, z)
    is_left = np.abs(z).max(axis=0) > LARGEST
    while is_left.any():
        shift = z[:, is_left.argmax()]
        is_near = is_left & (np.abs(z - shift[:, None]).max(axis=0) <= LARGEST)
        is_left &= ~is_near
        is_finite = np.linalg.norm(shift) <= FARTHEST
        if is_finite and (shifted := _shifted(problem, level, shift, len(values))):
            values[:, is_near] = draw(shifted, z[:, is_near] - shift[:, None], 1)
    return values
