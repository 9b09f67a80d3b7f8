"""Find a tilt of the noise for a value that rare draws make up.

The best law to draw from has a density proportional to |payoff| × that of the noise. It is matched
by a mixture of shifted normals, in the leading coordinates of a draw: one shift for each region
that matters, fitted by cross-entropy, and none for a share of the draws, which bounds every weight.
All this comes before the run, so it cannot move the mean.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.planner.hidden import LARGEST, SUSPECT_KURTOSIS, hidden_floor
from umlmc.planner.pilot import Pilot
from umlmc.problems import Problem
from umlmc.sampling.runner import Job, Runner

_DRAWS = 1024  # at a time
_GLANCE = 256  # draws that every problem pays for
_STRETCHES = (1.0, 2.0, 3.0, 5.0, 8.0)  # of the noise, in the search for draws that pay
_MOST_REGIONS = 24
_MOST_CLIMBS = 16  # iterations towards one region
_PLAIN_SHARE, _BODY_SHARE = 0.1, 0.5  # the second, if the usual draws vary too
_LEAST_STEPS = 16  # on a coarser mesh the event is elsewhere, and the weighted draws are wild
_MOST_FANNED = 3  # regions. More than this have followed the curve already
_FAN = ((1.3, 0.4), (2.6, 0.15), (3.9, 0.05))  # deviations along an edge, and their shares
# Below these, Sobol points do better on the plain noise.
_RARE_KURTOSIS, _LEAST_GAIN = 200, 5
_MISSED_KURTOSIS = 2000  # a hidden event is then tilted for the interval's sake, whatever the gain
_LEAST_HITS, _MOST_TRIALS = 16, 16  # draws that count, before a gain is believed; in such batches
_INCOMPLETE = (
    f"The rare event lies in more than {_MOST_REGIONS} directions of the noise, and the tilt "
    "covers only those, so the interval may be too narrow. Split the event into parts."
)


class _Search:
    """Draws of Y at one level, from normals of our choosing. Only those beyond `floor` pay."""

    def __init__(self, problem: Problem, level: int, rng: Generator) -> None:
        self.problem, self.levels, self.floor, self.rng = problem, (-1, level), 0.0, rng
        self.dimension, self.draws = problem.dimension(self.levels), 0
        plain = self.values(self.normals())
        # A probability near one, or a put deep in the money, differs rarely from its usual value.
        self.baselines = np.nan_to_num(np.median(plain, axis=1))

    def normals(self) -> Floats:
        return self.rng.standard_normal((self.dimension, _DRAWS))

    def values(self, z: Floats) -> Floats:
        from scipy.special import ndtr  # slow to import

        self.draws += z.shape[1]
        uniforms = ndtr(z.clip(-LARGEST, LARGEST))
        values: Floats = self.problem.sample(self.levels, z.shape[1], self.rng, uniforms)[0]
        return values

    def log_sizes(self, z: Floats) -> Floats:
        """−∞ where a draw pays the baseline, or is not finite."""
        with np.errstate(all="ignore"):
            sizes = np.abs(self.values(z) - self.baselines[:, None]).max(axis=0)
            return np.where((self.floor < sizes) & (sizes < np.inf), np.log(sizes), -np.inf)

    def paying(self) -> Floats:
        """Draws that pay, from noise stretched until many do, with the likeliest first."""
        points, scores, enough = [], [], False
        for stretch in _STRETCHES:
            points.append((stretch * self.normals()).clip(-LARGEST, LARGEST))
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
        """Climb from the likeliest draw that no region so far accounts for.

        That is judged loosely at first, which finds the regions that are far apart, and then
        strictly, which fills in one that curves, such as a ring.
        """
        paying, found = self.paying(), list[tuple[Floats, float]]()
        directions = paying / np.linalg.norm(paying, axis=0)
        near = 0.8 + 0.08 * math.sqrt(self.dimension)  # a fitted shift is noisy in every coordinate
        untried = np.ones(paying.shape[1], dtype=bool)
        for strict in (False, True):
            misses = 0
            while len(found) < _MOST_REGIONS and misses < 2:
                apart = untried.copy()
                for shift, _ in found:
                    far = shift @ directions < np.linalg.norm(shift) * (
                        1 - 1.5 / max(float(shift @ shift), 1)
                    )
                    apart &= far if strict else shift @ paying < 0.6 * shift @ shift
                if not apart.any():
                    break
                start = apart.argmax()
                untried &= directions[:, start] @ directions < 0.98
                shift, mass = self.climb(paying[:, start])
                if mass == -math.inf or any(np.linalg.norm(shift - old) < near for old, _ in found):
                    misses += 1
                else:
                    found.append((shift, mass))
        largest = max((mass for _, mass in found), default=0.0)
        if math.exp(min(largest, 0.0)) < self.problem.known.precision:
            return []
        return [(shift, math.exp(mass - largest)) for shift, mass in found if mass > largest - 12]

    def fan(self, shift: Floats) -> list[tuple[Floats, float]]:
        """`shift` refined, and more along its region's edge if that curves inwards; with shares.

        The region's draws then spread wider than one shifted normal, whose weights would be wild.
        """
        offsets = np.hstack([self.normals() for _ in range(8)])
        ahead = np.einsum("i,ik->k", shift, offsets)  # BLAS's threads crawl on a busy machine
        logs = self.log_sizes(shift[:, None] + offsets) - ahead
        if shift @ shift < 1 or not np.isfinite(logs).any():
            return [(shift, 1.0)]
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        noise = math.sqrt(weights @ weights)
        if noise > 1 / 8:  # too few draws count
            return [(shift, 1.0)]
        # These draws also fix the centre better than the climb's did.
        offsets -= (step := np.einsum("ik,k->i", offsets, weights))[:, None]
        shift = np.where(np.abs(shift + step) > noise, shift + step, 0.0)
        square, fanned = float(shift @ shift) or 1.0, [(shift, 1.0)]
        across = offsets - np.outer(shift, np.einsum("i,ik->k", shift, offsets) / square)
        spreads, directions = np.linalg.eigh(np.einsum("ik,jk->ij", across * weights, across))
        by_chance = (1.05 + math.sqrt(self.dimension) * noise) ** 2
        for spread, direction in zip(spreads[-2:], directions.T[-2:], strict=True):
            for deviations, share in _FAN if spread > by_chance else ():
                along = deviations * math.sqrt(spread)
                inward = max(1 - (1 - 1 / spread) * along**2 / (2 * square), 0.0)
                fanned += [(inward * shift + sign * along * direction, share) for sign in (-1, 1)]
        total = sum(share for _, share in fanned)
        return [(each, share / total) for each, share in fanned]

    def mixture(self, floor: float) -> tuple[list[tuple[Floats, float]], bool]:
        """Shifts towards the draws beyond `floor`, with shares; and whether they cover them all."""
        self.floor = floor
        regions, parts = self.regions(), []
        total = sum(mass for _, mass in regions)
        for shift, mass in regions:
            # A region that seems light may have been measured badly, so each gets a fair share.
            fair = 0.75 * mass / total + 0.25 / len(regions)
            fan = self.fan(shift) if len(regions) <= _MOST_FANNED else [(shift, 1.0)]
            parts += [(each, fair * share) for each, share in fan]
        return parts, len(regions) < _MOST_REGIONS

    def pays(self, shifts: Floats, shares: Floats) -> bool:
        """By the plain kurtosis, and the gain in variance. Both are estimated under the tilt."""
        weights, gaps = np.empty(0), np.empty((len(self.baselines), 0))
        with np.errstate(all="ignore"):
            for trial in range(_MOST_TRIALS):
                z = shifts[self.rng.choice(len(shares), _DRAWS, p=shares)].T + self.normals()
                ratios = shares @ np.exp(shifts @ z - 0.5 * (shifts**2).sum(axis=1)[:, None])
                weights = np.append(weights, 1 / ratios)
                gaps = np.hstack([gaps, self.values(z) - self.baselines[:, None]])
                sizes = np.abs(gaps).max(axis=0) * weights
                if trial and sizes.sum() ** 2 > _LEAST_HITS * (sizes @ sizes):
                    break
            else:  # one lucky draw of little weight would look like a vast gain
                return False
            centred = gaps - (gaps * weights).mean(axis=1, keepdims=True)
            plain = (centred**2 * weights).mean(axis=1)
            kurtosis = ((centred[plain.argmax()] ** 2 / plain.max()) ** 2 * weights).mean()
            gain = plain.max() / (gaps * weights).var(axis=1).max()
        missed = self.floor > 0 and kurtosis > _MISSED_KURTOSIS
        return bool(missed or (kurtosis > _RARE_KURTOSIS and gain > _LEAST_GAIN))


class _Found(NamedTuple):
    tilt: object
    draws: int
    complete: bool = True


def _fit(problem: Problem, rng: Generator, level: int, floors: list[float]) -> _Found:
    """The draws beyond each of the rising `floors` get an equal share."""
    try:
        search = _Search(problem, level, rng)
        mixtures, complete = zip(*map(search.mixture, floors), strict=True)
        if not any(mixtures):
            return _Found(None, search.draws)
        plain = _BODY_SHARE if floors[0] else _PLAIN_SHARE
        parts = [part for mixture in mixtures for part in mixture]
        shifts, shares = map(np.array, zip(*parts, strict=True))
        shifts = np.vstack([np.zeros(search.dimension), shifts])
        shares = np.append(plain, (1 - plain) * shares / shares.sum())
        pays = search.pays(shifts, shares)
    except IndexError:  # the user's table does not reach so far
        return _Found(None, _DRAWS)
    tilt = problem.tilt(level, shifts, shares, search.baselines) if pays else None
    return _Found(tilt, search.draws, all(complete))


def find_tilt(runner: Runner, pilot: Pilot) -> tuple[object, int, tuple[str, ...]]:
    """A tilt for `Problem.tilted`, if one clearly pays; the coarsest level it fits; any doubt."""
    problem, survey = pilot.problem, pilot.survey
    if not (problem.has_normal_noise and problem.dimension((-1, pilot.lowest))):
        return None, 0, ()
    pilot.deepen(pilot.depth)
    pair = (-1, pilot.first_levels[-1])
    for draws in (_DRAWS, 8 * _DRAWS):  # one large draw among few is no sign of a heavy tail
        if problem.cost(pair) * draws <= pilot.pace.usual_effort * pilot.unit:
            pilot.measure({pair: draws})
        pair, level = (-1, pilot.first_levels[-1]), pilot.depth
        if tame := 0 < survey.kurtosis(pair) < SUSPECT_KURTOSIS:
            break
    most = min(
        pilot.allowance - survey.spent, runner.max_cost / 2, 2 * pilot.pace.most_effort * pilot.unit
    )
    while level > pair[1] and 32 * _DRAWS * problem.cost((-1, level)) > min(
        most, pilot.pace.usual_effort * pilot.unit
    ):
        level -= 1
    cost = problem.cost((-1, level))
    if 16 * _DRAWS * cost > most:
        return None, 0, ()
    draws = _GLANCE if tame else 2 * _DRAWS
    (floor,) = runner.map([Job(2 * draws * cost, hidden_floor, (level, draws))])
    floors = [0.0] * (not tame) + [floor] * bool(floor)
    if not floors:
        return None, 0, ()
    (found,) = runner.map(
        [Job(_DRAWS * cost, _fit, (level, floors))], lambda _: "looking for a rare event"
    )
    runner.spent += (found.draws - _DRAWS) * cost
    steps = _LEAST_STEPS // 4 if problem.known.jumps else _LEAST_STEPS  # branching makes depth dear
    least = next((k for k in range(level) if problem.cost((-1, k)) >= steps), level)
    return found.tilt, least, () if found.complete or found.tilt is None else (_INCOMPLETE,)
