"""Find the few directions of the noise along which a payoff varies most.

Sobol points are best in their first coordinates. A bridge gives those to the end of the path, and
principal components to its slow waves, whatever the problem. These are the problem's own: the
leading eigenvectors of the mean of ∇Y ∇Yᵀ, which is Constantine's active subspace.
"""

import numpy as np
from numpy.random import Generator

from umlmc.numerics.elementary import distribution
from umlmc.numerics.jit import Floats
from umlmc.planner.pilot import Pilot
from umlmc.problems import Problem
from umlmc.sampling.runner import Job, Runner

_LEAST_PLACES, _MOST_PLACES = 16, 64  # at which the gradient is taken. Noisy axes can do harm
_NUDGE = 0.05  # deviations of the noise
_ENOUGH = 12  # coordinates. Finer scales add little to a direction
_MOST_AXES, _LEAST_SHARE = 4, 0.002  # of the variation. Each axis costs every path a reflection
# The bridge stays, unless it misses so many times as much of the variation, and more than rounding.
_MARGIN, _NOTHING = 1.5, 1e-5


def _fit(problem: Problem, rng: Generator, level: int, places: int, units: Floats) -> Floats | None:
    levels, seed = (-1, level), int(rng.integers(2**63))
    size = problem.dimension(levels)

    def paid(z: Floats, seed: int) -> Floats:
        draws: Floats = problem.sample(
            levels, z.shape[1], np.random.default_rng(seed), distribution(z)
        )[0]
        return draws

    centres = rng.standard_normal((size, places))
    z, here = np.repeat(centres, size, axis=1), paid(centres, seed)
    # If the points do not fix the whole path, each nudge needs a twin with the same other noise.
    is_fixed = np.array_equal(here, paid(centres, seed + 1))
    here = np.repeat(here, size, axis=1) if is_fixed else paid(z, seed)
    there = paid(z + _NUDGE * np.tile(np.eye(size), places), seed)
    with np.errstate(all="ignore"):
        slopes = ((there - here) / units[:, None]).reshape(-1, size)
        slopes /= np.abs(slopes).max()
    if not np.isfinite(slopes).all():
        return None
    matrix = slopes.T @ slopes
    values, vectors = (a[..., ::-1] for a in np.linalg.eigh(matrix / np.trace(matrix)))
    count = min(np.count_nonzero(values > _LEAST_SHARE), _MOST_AXES)
    missed = np.trace(matrix[count:, count:]) / np.trace(matrix)  # by the bridge
    return vectors[:, :count] if missed > _MARGIN * values[count:].sum() + _NOTHING else None


def find_axes(runner: Runner, pilot: Pilot, first: int, most: float) -> Floats | None:
    """Axes for `Problem.turned`, if they beat the bridge's and cost at most `most` to find."""
    problem, level = pilot.problem, first
    if not problem.has_normal_noise or problem.known.jumps:
        return None
    while level < pilot.depth and problem.dimension((-1, level)) < _ENOUGH:
        level += 1
    size = problem.dimension((-1, level))
    each = 2 * size * problem.cost((-1, level))
    places = int(min(most / each, _MOST_PLACES)) if size > 1 else 0
    if places < _LEAST_PLACES or not pilot.affordable(4 * places * each):
        return None
    (axes,) = runner.map([Job(places * each, _fit, (level, places, pilot.survey.units))])
    return axes  # type: ignore[no-any-return]
