"""Find a tilt of the noise for a value that rare draws make up.

The best law to draw from has a density proportional to |payoff| × that of the noise. It is matched
by a mixture of shifted normals, in the leading coordinates of a draw: one shift for each region that
matters, fitted by cross-entropy, and no shift for a share of the draws, which bounds every weight.
All this comes before the run, so it cannot move the mean.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.planner.pilot import Pilot
from umlmc.problems import Problem
from umlmc.sampling.runner import Job, Runner

_SUSPECT_KURTOSIS = 40
_DRAWS = 1024  # at a time
_STRETCHES = (1.0, 2.0, 3.0, 5.0, 8.0)  # of the noise, in the search for draws that pay
_MOST_REGIONS = 8
_MOST_CLIMBS = 16  # iterations towards one region
_PLAIN_SHARE = 0.1
_LEAST_GAIN = 3  # in variance
_LARGEST = 8.0  # normal that a uniform can stand for


class _Search:
    """Draws of Y at one level, from normals of our choosing."""

    def __init__(self, problem: Problem, level: int, rng: Generator) -> None:
        self.problem, self.levels, self.rng = problem, (-1, level), rng
        self.dimension, self.draws = problem.dimension(self.levels), 0
        plain = self.values(self.normals())
        # A probability near one, or a put deep in the money, differs rarely from its usual value.
        self.baselines = np.nan_to_num(np.median(plain, axis=1))

    def normals(self) -> Floats:
        return self.rng.standard_normal((self.dimension, _DRAWS))

    def values(self, z: Floats) -> Floats:
        from scipy.special import ndtr  # slow to import

        self.draws += z.shape[1]
        uniforms = ndtr(z.clip(-_LARGEST, _LARGEST))
        values: Floats = self.problem.sample(self.levels, z.shape[1], self.rng, uniforms)[0]
        return values

    def log_sizes(self, z: Floats) -> Floats:
        """−∞ where a draw pays the baseline, or is not finite."""
        with np.errstate(all="ignore"):
            sizes: Floats = np.log(np.abs(self.values(z) - self.baselines[:, None]).max(axis=0))
        return np.where(np.isfinite(sizes), sizes, -np.inf)

    def paying(self) -> Floats:
        """Draws that pay, from noise stretched until many do, with the likeliest first."""
        points, scores, enough = [], [], False
        for stretch in _STRETCHES:
            points.append((stretch * self.normals()).clip(-_LARGEST, _LARGEST))
            scores.append(self.log_sizes(points[-1]) - 0.5 * (points[-1] ** 2).sum(axis=0))
            if enough:
                break
            enough = np.isfinite(scores[-1]).sum() > _DRAWS / 16
        every = np.concatenate(scores)
        return np.hstack(points)[:, np.argsort(-every)[: np.isfinite(every).sum()]]

    def climb(self, shift: Floats) -> tuple[Floats, float]:
        """The centre of the region near `shift`, and the logarithm of its mass."""
        steady, mass = 0, -math.inf
        for _ in range(_MOST_CLIMBS):
            z = shift[:, None] + self.normals()
            logs = self.log_sizes(z) - shift @ z + 0.5 * shift @ shift
            if not np.isfinite(logs).any():
                break
            weights = np.exp(logs - logs.max())
            mass, effective = (
                logs.max() + math.log(weights.mean()),
                weights.sum() ** 2 / (weights @ weights),
            )
            if effective < 32:  # too few to average, so take the best few alike
                weights = (logs >= np.sort(logs)[-32]) * np.isfinite(logs) * 1.0
            shift = z @ weights / weights.sum()
            steady += effective >= 32
            if steady == 2:
                return np.where(np.abs(shift) * math.sqrt(effective) > 2, shift, 0.0), mass
        return shift, mass

    def regions(self) -> list[tuple[Floats, float]]:
        """Climb from the likeliest draw that no region so far accounts for."""
        left, found, misses = self.paying(), list[tuple[Floats, float]](), 0
        while left.shape[1] and len(found) < _MOST_REGIONS and misses < 2:
            start = left[:, 0]
            shift, mass = self.climb(start)
            if mass == -math.inf or any(np.linalg.norm(shift - old) < 1 for old, _ in found):
                misses += 1
            else:
                found.append((shift, mass))
            apart = (shift @ left < 0.6 * shift @ shift) & (start @ left < 0.5 * start @ start)
            left = left[:, apart]
        largest = max((mass for _, mass in found), default=0.0)
        return [(shift, math.exp(mass - largest)) for shift, mass in found if mass > largest - 12]

    def gain(self, shifts: Floats, shares: Floats) -> float:
        """The plain variance over the tilted one, both estimated under the tilt."""
        z = np.hstack(
            [
                shifts[self.rng.choice(len(shares), _DRAWS, p=shares)].T + self.normals()
                for _ in range(2)
            ]
        )
        with np.errstate(all="ignore"):
            weights = 1 / (shares @ np.exp(shifts @ z - 0.5 * (shifts**2).sum(axis=1)[:, None]))
            gaps = self.values(z) - self.baselines[:, None]
            plain = (gaps**2 * weights).mean(axis=1) - (gaps * weights).mean(axis=1) ** 2
            return float(np.nan_to_num(plain.max() / (gaps * weights).var(axis=1).max()))


class _Found(NamedTuple):
    tilt: object
    draws: int


def _fit(problem: Problem, rng: Generator, level: int) -> _Found:
    try:
        search = _Search(problem, level, rng)
        regions = search.regions()
        if not regions:
            return _Found(None, search.draws)
        # A region that seems light may have been measured badly, so each gets a fair share.
        masses = np.array([mass for _, mass in regions])
        masses = 0.75 * masses / masses.sum() + 0.25 / len(masses)
        shifts = np.array([np.zeros(search.dimension), *(shift for shift, _ in regions)])
        shares = np.append(_PLAIN_SHARE, (1 - _PLAIN_SHARE) * masses)
        pays = search.gain(shifts, shares) > _LEAST_GAIN
    except IndexError:  # the user's table does not reach so far
        return _Found(None, _DRAWS)
    return _Found(
        problem.tilt(level, shifts, shares, search.baselines) if pays else None, search.draws
    )


def find_tilt(runner: Runner, pilot: Pilot) -> object:
    """A tilt for `Problem.tilted` if one clearly pays, or else None."""
    problem, survey = pilot.problem, pilot.survey
    if not problem.can_tilt:
        return None
    pilot.deepen(pilot.depth)
    pair = (-1, pilot.first_levels[-1])
    if problem.cost(pair) * _DRAWS <= pilot.pace.usual_effort * pilot.unit:
        pilot.measure({pair: _DRAWS})
    pair, level = (-1, pilot.first_levels[-1]), pilot.depth
    if 0 < survey.kurtosis(pair) < _SUSPECT_KURTOSIS:
        return None
    most = min(
        pilot.allowance - survey.spent, runner.max_cost / 2, 2 * pilot.pace.most_effort * pilot.unit
    )
    while level > pair[1] and 32 * _DRAWS * problem.cost((-1, level)) > min(
        most, pilot.pace.usual_effort * pilot.unit
    ):
        level -= 1
    cost = problem.cost((-1, level))
    if 16 * _DRAWS * cost > most:
        return None
    (found,) = runner.map(
        [Job(_DRAWS * cost, _fit, (level,))], lambda _: "looking for a rare event"
    )
    runner.spent += (found.draws - _DRAWS) * cost
    return found.tilt
