"""Fit a change of drift to the draws that make up a value.

The best law to draw from has a density proportional to |payoff| × that of the noise. It is matched
by a mixture of shifted normals, in the leading coordinates of a draw: one shift for each region
that matters, fitted by cross-entropy, and none for a share of the draws, which bounds every weight.
"""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from umlmc.numerics.jit import Floats
from umlmc.planner.rare.glance import FAR, SUSPECT_KURTOSIS, along_leads
from umlmc.planner.rare.steering import FARTHEST, LARGEST, paid_at
from umlmc.problems import Problem

DRAWS = 1024  # at a time
MOST_REGIONS = 24  # for one target. Each costs every path a likelihood
_MOST_OUTPUTS = 8  # that get regions of their own, for the same reason
_STRETCHES = (1.0, 2.0, 3.0, 5.0, 8.0)  # of the noise, in the search for draws that pay
_LEADING, _RANDOM_RAYS = 8, 16  # coordinates, and lines through them, for an event far out
_DISTANCES = np.arange(FARTHEST - 4, 2, -1.0)  # along those
_MOST_CLIMBS = 16  # iterations towards one region
_ELITE = 32  # effective draws, whose mean is worth moving to
_NEGLIGIBLE = 12  # the logarithm of the heaviest region's mass over that of one that is dropped
_PLAIN_SHARE, _BODY_SHARE = 0.1, 0.5  # of paths with no shift; the second, if usual draws vary too
_EVEN_SHARE = 0.25  # of the shifted paths, split evenly: a light region may have been misjudged
# Two centres are one if they are within this distance, and this times √dimension for their noise.
_SAME_CENTRE, _CENTRE_NOISE = 0.8, 0.08
_SAME_DIRECTION = 0.98  # the cosine between two draws, of which only one is climbed from
# A region accounts for a draw loosely if that is this share of the way to its centre; and strictly
# if a draw as far out in that direction loses less than this from its log likelihood.
_LOOSELY, _STRICTLY = 0.6, 1.5
_FAN_BATCHES, _FAN_NOISE = 8, 1 / 8  # of draws for a spread; and the most noise in their mean
_WIDER = 1.05  # than a normal, beyond its noise, for an edge to count as curved
_MOST_FANNED = 3  # regions. More than this have followed the curve already
_FAN = ((1.3, 0.4), (2.6, 0.15), (3.9, 0.05))  # deviations along an edge, and their shares
# Below these, Sobol points do better on the plain noise.
_RARE_KURTOSIS, _LEAST_GAIN = 2 * SUSPECT_KURTOSIS, 5
_MISSED_KURTOSIS = 2000  # a hidden event is then sought for the interval's sake, whatever the gain
_MEETING_TRIALS = 8  # batches that show whether a known event has been made common
_LEAST_HITS, _MOST_TRIALS = 16, 16  # draws that count, before a gain is believed; in such batches

_Parts = list[tuple[Floats, float]]  # shifts, and their shares or masses


class Target(NamedTuple):
    """The draws in which an output, or any if it is None, is over `floor` from its usual value."""

    output: int | None
    floor: float = 0.0
    is_known: bool = False  # does the problem's analysis say that there are such draws?


class Mixture(NamedTuple):
    """A law of the normals: with the chance of each share, they are moved by its shift."""

    shifts: Floats  # (parts, dimension)
    shares: Floats

    def weights(self, z: Floats) -> Floats:
        """The plain density over this one's, at each column."""
        with np.errstate(all="ignore"):
            logs = self.shifts @ z - 0.5 * (self.shifts**2).sum(axis=1)[:, None]
            weights: Floats = 1 / (self.shares @ np.exp(logs))
        return weights


class _Search:
    """Draws of Y at one level, from normals of our choosing. Only those of the `target` pay."""

    def __init__(self, problem: Problem, level: int, rng: Generator) -> None:
        self.problem, self.levels, self.rng = problem, (-1, level), rng
        self.dimension, self.draws, self.target = problem.dimension(self.levels), 0, Target(None)
        plain = self.values(self.normals())
        # A probability near one, or a put deep in the money, differs rarely from its usual value.
        self.baselines = np.nan_to_num(np.median(plain, axis=1))
        led = along_leads(problem, level)
        self._led = led[:, np.linalg.norm(led, axis=0) > FAR].clip(-LARGEST, LARGEST)
        self.is_narrow = False  # has a region been found that only its lead can hit?
        self.is_complete = True

    def normals(self) -> Floats:
        return self.rng.standard_normal((self.dimension, DRAWS))

    def values(self, z: Floats) -> Floats:
        self.draws += z.shape[1]
        return paid_at(self.problem, self.levels[1], z, self.rng)

    def gaps(self, z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.values(z) - self.baselines[:, None]

    def _of_target(self, gaps: Floats) -> Floats:
        output = self.target.output
        return gaps if output is None else gaps[output : output + 1]

    def log_sizes(self, z: Floats) -> Floats:
        """−∞ where a draw does not pay, or is not finite."""
        sizes = np.abs(self._of_target(self.gaps(z))).max(axis=0)
        with np.errstate(all="ignore"):
            return np.where((self.target.floor < sizes) & (sizes < np.inf), np.log(sizes), -np.inf)

    def _rays(self) -> Floats:
        """Points on lines from the origin, in the leading coordinates. Those move a path most."""
        leading = min(self.dimension, _LEADING)
        sums = np.triu(np.ones((leading, leading)))[:, 1:]
        counts = np.resize(np.arange(2, _LEADING + 1), _RANDOM_RAYS)
        mixed = self.rng.standard_normal((leading, _RANDOM_RAYS))
        mixed *= np.arange(leading)[:, None] < counts
        lines = np.hstack([np.eye(leading), sums, mixed]) if leading > 1 else np.ones((1, 1))
        lines = np.pad(
            lines / np.linalg.norm(lines, axis=0), ((0, self.dimension - leading), (0, 0))
        )
        return np.reshape(np.hstack([lines, -lines])[:, :, None] * _DISTANCES, (self.dimension, -1))

    def paying(self) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Draws that pay, with the likeliest first; their log masses; and which are from leads.

        The rest are from noise that is stretched until many pay, and then once more.
        """
        points, logs = [self._led], [self.log_sizes(self._led) if self._led.size else np.empty(0)]
        enough = False
        for stretch in _STRETCHES:
            points.append((stretch * self.normals()).clip(-LARGEST, LARGEST))
            logs.append(self.log_sizes(points[-1]))
            if enough:
                break
            enough = np.isfinite(logs[-1]).sum() > 2 * _ELITE
        if self.target.is_known:
            points.append(self._rays())
            logs.append(self.log_sizes(points[-1]))
        z = np.hstack(points)
        masses = np.concatenate(logs) - 0.5 * (z**2).sum(axis=0)
        order = np.argsort(-masses)[: np.isfinite(masses).sum()]
        return z[:, order], masses[order], order < self._led.shape[1]

    def climb(self, shift: Floats) -> tuple[Floats, float, bool]:
        """The centre of the region near `shift`, its log mass, and whether the centre is sure."""
        steady, mass = 0, -math.inf
        for _ in range(_MOST_CLIMBS):
            z = shift[:, None] + self.normals()
            logs = self.log_sizes(z) - shift @ z + 0.5 * shift @ shift
            if not np.isfinite(logs).any():
                break
            weights = np.exp(logs - logs.max())
            mass, effective = logs.max() + math.log(weights.mean()), _effective(weights)
            if effective >= _ELITE:
                steady += 1
            else:  # too few to average, so take the best few alike
                weights = np.where(np.isfinite(logs) & (logs >= np.sort(logs)[-_ELITE]), 1.0, 0.0)
            shift = z @ weights / weights.sum()
            if steady == 2:  # coordinates within two standard errors of zero are noise
                return np.where(np.abs(shift) * math.sqrt(effective) > 2, shift, 0.0), mass, True
        return shift, mass, False

    def regions(self) -> _Parts:
        """Climb from the likeliest draw that no region so far accounts for.

        That is judged loosely at first, which finds the regions that are far apart, and then
        strictly, which fills in one that curves, such as a ring.
        """
        (paying, masses, led), found = self.paying(), _Parts()
        directions = paying / np.linalg.norm(paying, axis=0)
        near = _SAME_CENTRE + _CENTRE_NOISE * math.sqrt(self.dimension)
        untried = np.ones(paying.shape[1], dtype=bool)
        for strict in (False, True):
            misses = 0
            while len(found) < MOST_REGIONS and misses < 2:
                apart = untried.copy()
                for shift, _ in found:
                    far = shift @ directions < np.linalg.norm(shift) * (
                        1 - _STRICTLY / max(float(shift @ shift), 1)
                    )
                    apart &= far if strict else shift @ paying < _LOOSELY * shift @ shift
                if not apart.any():
                    break
                start = apart.argmax()
                untried &= directions[:, start] @ directions < _SAME_DIRECTION
                shift, mass, sure = self.climb(paying[:, start])
                if led[start] and not sure:
                    shift, mass, self.is_narrow = paying[:, start], masses[start], True
                if mass == -math.inf or any(np.linalg.norm(shift - old) < near for old, _ in found):
                    misses += 1
                else:
                    found.append((shift, mass))
        largest = max((mass for _, mass in found), default=0.0)
        if math.exp(min(largest, 0.0)) < self.problem.known.precision:
            return []
        return [
            (shift, math.exp(mass - largest))
            for shift, mass in found
            if mass > largest - _NEGLIGIBLE
        ]

    def fan(self, shift: Floats) -> _Parts:
        """`shift` refined, and more along its region's edge if that curves inwards; with shares.

        The region's draws then spread wider than one shifted normal, whose weights would be wild.
        """
        offsets = np.hstack([self.normals() for _ in range(_FAN_BATCHES)])
        ahead = np.einsum("i,ik->k", shift, offsets)  # BLAS's threads crawl on a busy machine
        logs = self.log_sizes(shift[:, None] + offsets) - ahead
        if shift @ shift < 1 or not np.isfinite(logs).any():
            return [(shift, 1.0)]
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        noise = math.sqrt(weights @ weights)
        if noise > _FAN_NOISE:
            return [(shift, 1.0)]
        # These draws also fix the centre better than the climb's did.
        offsets -= (step := np.einsum("ik,k->i", offsets, weights))[:, None]
        shift = np.where(np.abs(shift + step) > noise, shift + step, 0.0)
        square, fanned = float(shift @ shift) or 1.0, [(shift, 1.0)]
        across = offsets - np.outer(shift, np.einsum("i,ik->k", shift, offsets) / square)
        spreads, directions = np.linalg.eigh(np.einsum("ik,jk->ij", across * weights, across))
        by_chance = (_WIDER + math.sqrt(self.dimension) * noise) ** 2
        for spread, direction in zip(spreads[-2:], directions.T[-2:], strict=True):
            for deviations, share in _FAN if spread > by_chance else ():
                along = deviations * math.sqrt(spread)
                inward = max(1 - (1 - 1 / spread) * along**2 / (2 * square), 0.0)
                fanned += [(inward * shift + sign * along * direction, share) for sign in (-1, 1)]
        total = sum(share for _, share in fanned)
        return [(each, share / total) for each, share in fanned]

    def parts(self) -> _Parts:
        """Shifts towards the target's draws, with shares that add up to one."""
        regions, parts = self.regions(), []
        self.is_complete &= len(regions) < MOST_REGIONS
        total = sum(mass for _, mass in regions)
        for shift, mass in regions:
            fair = (1 - _EVEN_SHARE) * mass / total + _EVEN_SHARE / len(regions)
            fan = self.fan(shift) if len(regions) <= _MOST_FANNED else [(shift, 1.0)]
            parts += [(each, fair * share) for each, share in fan]
        return parts

    def trial(self, mixture: Mixture) -> tuple[Floats, Floats]:
        """The gaps of some draws from this mixture, and their weights."""
        shifts, shares = mixture
        z = shifts[self.rng.choice(len(shares), DRAWS, p=shares)].T + self.normals()
        return self.gaps(z), mixture.weights(z)

    def covered(self, parts: _Parts) -> set[int]:
        """The outputs that these shifts serve well enough."""
        gaps, weights = self.trial(_with_plain(parts, _PLAIN_SHARE))
        return {k for k, own in enumerate(gaps) if _effective(np.abs(own) * weights) > _ELITE}

    def meets(self, mixture: Mixture, floors: list[float]) -> list[bool]:
        """For each floor, whether many draws of this mixture make up what is paid beyond it."""
        trials = [self.trial(mixture) for _ in range(_MEETING_TRIALS)]
        sizes = np.hstack([np.abs(gaps).max(axis=0) for gaps, _ in trials])
        paid = sizes * np.concatenate([weights for _, weights in trials])
        return [_effective(np.where(sizes > floor, paid, 0.0)) > _LEAST_HITS for floor in floors]

    def pays(self, mixture: Mixture) -> bool:
        """By the target's plain kurtosis and gain in variance, both estimated under the mixture."""
        trials = [self.trial(mixture)]
        for _ in range(_MOST_TRIALS - 1):
            trials.append(self.trial(mixture))
            gaps = np.hstack([self._of_target(gaps) for gaps, _ in trials])
            weights = np.concatenate([weights for _, weights in trials])
            if _effective(np.abs(gaps).max(axis=0) * weights) > _LEAST_HITS:
                break
        else:  # one lucky draw of little weight would look like a vast gain
            return self.is_narrow
        with np.errstate(all="ignore"):
            centred = gaps - (gaps * weights).mean(axis=1, keepdims=True)
            plain = (centred**2 * weights).mean(axis=1)
            kurtosis = ((centred[plain.argmax()] ** 2 / plain.max()) ** 2 * weights).mean()
            gain = plain.max() / (gaps * weights).var(axis=1).max()
        if self.target.is_known and not kurtosis < _MISSED_KURTOSIS:  # it may have overflowed
            return True
        if self.target.floor and (kurtosis > _MISSED_KURTOSIS or self.is_narrow):
            return True
        return bool(kurtosis > _RARE_KURTOSIS and gain > _LEAST_GAIN)


def _effective(weights: Floats) -> float:
    """How many equal draws would be as good as these weighted ones."""
    with np.errstate(all="ignore"):
        weights = weights / weights.max()
        return float(weights.sum() ** 2 / (weights @ weights))


def _with_plain(parts: _Parts, plain: float) -> Mixture:
    """A `plain` share has no shift."""
    shifts, shares = map(np.array, zip(*parts, strict=True))
    shifts = np.vstack([np.zeros(shifts.shape[1]), shifts])
    return Mixture(shifts, np.append(plain, (1 - plain) * shares / shares.sum()))


class Found(NamedTuple):
    tilt: object
    draws: int
    complete: bool = True
    mixture: Mixture | None = None
    met: tuple[Target, ...] = ()  # those of the known targets that it makes common


def _fit(search: _Search, targets: list[Target]) -> Mixture | None:
    parts, found, covered = _Parts(), [], set[int]()
    rare = [target for target in targets if not target.floor]
    searches = 0
    for target in targets:
        if target in rare and (target.output in covered or searches >= _MOST_OUTPUTS):
            continue
        if (
            target.floor
            and parts
            and any(each.is_known for each in targets)
            and all(search.meets(_with_plain(parts, _PLAIN_SHARE), [target.floor]))
        ):
            found.append(target)
            continue
        search.target, searches = target, searches + 1
        if towards := search.parts():
            parts += towards
            found.append(target)
            if len(rare) > 1:
                covered = search.covered(parts)
    if not parts:
        return None
    all_rare = Target(None) in rare or len(rare) == len(search.baselines)
    mixture = _with_plain(parts, _PLAIN_SHARE if all_rare else _BODY_SHARE)
    for target in found:
        search.target = target
        if search.pays(mixture):
            return mixture
    return None


def fit_tilt(problem: Problem, rng: Generator, level: int, targets: list[Target]) -> Found:
    """A mixture in which the `targets` have equal shares, if that pays for any of them."""
    try:
        search = _Search(problem, level, rng)
        mixture, known = _fit(search, targets), [each for each in targets if each.is_known]
        is_met = search.meets(mixture, [each.floor for each in known]) if mixture and known else []
    except IndexError:  # the user's table does not reach so far
        return Found(None, DRAWS)
    tilt = None if mixture is None else problem.tilt(level, *mixture, search.baselines)
    return Found(tilt, search.draws, search.is_complete, mixture, tuple(compress(known, is_met)))
