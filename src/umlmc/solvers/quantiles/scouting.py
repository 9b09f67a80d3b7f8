"""A first guess at a quantile, from draws of one level. It only steers, so its bias is harmless."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.problems import Levels, Problem
from umlmc.sampling.runner import Job, Runner

_DRAWS = 1024  # at a time
_HITS = 48  # draws beyond the quantile, which place it to a seventh of the tail's scale
_MOST_PLAIN = 16 * _DRAWS  # beyond this, splitting is cheaper
_MOST_HITS = 1024  # beyond this, one more grid is the cheaper way to place it
_KEPT, _LEAST_KEPT = 1 / 6, 8  # the share of the draws that a split keeps, and how few may do
_MOVES = 2  # that spread out the copies of those
_KINSHIP = 1.5  # the factor in variance, because those copies stay somewhat alike
_GLANCE = 32  # draws that show how far a level is from the next
_CLOSE, _USUAL_DEPTH = 0.02, 5  # the gap wanted, over the payoff's spread; and the levels tried
_WILD, _MOST_DEPTH = 0.5, 14  # a gap that shows an unstable level, for which more are tried
_WINDOW = 1.5  # the factor in the tail's chance, either way, over which its scale is measured


class Sketch(NamedTuple):
    """The payoff's law, roughly."""

    values: Floats  # increasing
    chances: Floats  # of exceeding each
    atoms: Floats  # values that were drawn more than once
    noise: float  # the relative error of a chance near the quantile
    gap: float  # between the level drawn and the next

    def chance(self, thresholds: Floats | float) -> Floats:
        """Of exceeding each."""
        return np.append(1.0, self.chances)[np.searchsorted(self.values, thresholds, "right")]

    def quantile(self, tail: float) -> float:
        return float(self.values[np.argmax(self.chances <= tail)])

    def scale(self, tail: float) -> float:
        """The chance of the tail, over the density there. It is 0 within an atom."""
        width = self.quantile(tail / _WINDOW) - self.quantile(tail * _WINDOW)
        return width / (2 * math.log(_WINDOW))


def _sample(
    problem: Problem, rng: Generator, levels: Levels, size: int, normals: Floats | None
) -> Floats:
    uniforms = None
    if normals is not None:
        from scipy.special import ndtr  # slow to import

        uniforms = ndtr(normals.clip(-8, 8))  # beyond which it would round to 1
    draws: Floats = problem.sample(levels, size, rng, uniforms)[0, 0]
    return draws


def _draw(runner: Runner, levels: Levels, size: int, normals: Floats | None = None) -> Floats:
    job = Job(size * runner.problem.cost(levels), _sample, (levels, size, normals))
    (draws,) = runner.map([job], lambda _: "looking for the quantile")
    return np.asarray(draws)


def _level(runner: Runner) -> tuple[int, float]:
    """A cheap level that is near the next, and how near."""
    known, gap = runner.problem.known, 0.0
    for depth in range(_MOST_DEPTH + 1):
        level = known.min_level + depth
        if known.max_level is not None and level >= known.max_level:
            return known.max_level, 0.0
        values, gaps = (_draw(runner, (low, level + 1), _GLANCE) for low in (-1, level))
        with np.errstate(all="ignore"):
            gap, spread = np.abs(gaps).mean(), np.abs(values - np.median(values)).mean()
        # Draws that all agree say nothing of the level.
        if depth >= _USUAL_DEPTH and (gap <= _WILD * spread or spread == 0):
            break
        if gap < _CLOSE * spread:
            break
    return level, float(gap) if math.isfinite(gap) else 0.0


def _sketch(parts: list[tuple[Floats, float]], fresh: Floats, noise: float, gap: float) -> Sketch:
    """From sets of values, with the chance that each stands for. The run will report any NaN."""
    values = np.concatenate([each for each, _ in parts])
    weights = np.concatenate([np.full(len(each), weight) for each, weight in parts])
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    order = order[np.isfinite(values[order])]
    if not len(order):
        return Sketch(np.zeros(1), np.zeros(1), np.empty(0), noise, gap)
    beyond = np.append(weights[order][:0:-1].cumsum()[::-1], 0.0)
    distinct, counts = np.unique(fresh[np.isfinite(fresh)], return_counts=True)
    return Sketch(values[order], beyond, distinct[counts > 1], noise, gap)


def _plain(runner: Runner, levels: Levels, tail: float, gap: float, hits: float) -> Sketch:
    """After the first draws, only those in the tail are kept."""
    first = _draw(runner, levels, _DRAWS)
    cut = np.sort(first)[-min(max(int(4 * tail * _DRAWS), 16), _DRAWS)]
    total, high = max(int(hits / tail), _DRAWS), [first[first > cut]]
    chunk = runner.problem.chunk(levels)
    for done in range(_DRAWS, total, chunk):
        more = _draw(runner, levels, min(chunk, total - done))
        high.append(more[more > cut])
    parts = [(first[~(first > cut)], 1 / _DRAWS), (np.concatenate(high), 1 / total)]
    fresh = np.concatenate([values for values, _ in parts])
    return _sketch(parts, fresh, 1 / math.sqrt(total * tail), gap)


def _cut(values: Floats) -> float:
    return float(np.sort(values)[-int(_KEPT * len(values))])


def _population(runner: Runner, levels: Levels, rng: Generator) -> tuple[Floats, Floats]:
    """Normals and their payoffs: more of them if nearly all pay the same, as far from a strike."""
    normals, values = [], np.empty(0)
    while len(values) < _MOST_PLAIN:
        normals.append(rng.standard_normal((runner.problem.dimension(levels), _DRAWS)))
        values = np.append(values, _draw(runner, levels, _DRAWS, normals[-1]))
        if np.count_nonzero(values > _cut(values)) >= _LEAST_KEPT:
            break
    return np.hstack(normals), values


def _split(runner: Runner, levels: Levels, tail: float, gap: float) -> Sketch:
    """Subset simulation (Au and Beck 2001): copy the highest draws, move the copies, and repeat."""
    rng = runner.generator()
    normals, values = _population(runner, levels, rng)
    mass, variance, parts, fresh = 1.0, 1 / _HITS, [], [values]
    while mass * _HITS / len(values) > tail:
        (high,) = np.nonzero(values > (cut := _cut(values)))
        if not len(high):  # an atom, with nothing seen beyond it
            break
        parts.append((np.delete(values, high), mass / len(values)))
        mass *= len(high) / len(values)
        variance += _KINSHIP / len(high)
        copies = np.resize(high, _DRAWS)
        normals, values = normals[:, copies], values[copies]
        step = min(1.5 / math.sqrt(-2 * math.log(mass)), 0.8)  # a normal tail thins at this rate
        for _ in range(_MOVES):
            moved = math.sqrt(1 - step**2) * normals + step * rng.standard_normal(normals.shape)
            fresh.append(_draw(runner, levels, _DRAWS, moved))
            stays = fresh[-1] > cut
            normals, values = np.where(stays, moved, normals), np.where(stays, fresh[-1], values)
    parts.append((values, mass / len(values)))
    return _sketch(parts, np.concatenate(fresh), math.sqrt(variance), gap)


def sketch(runner: Runner, tail: float, error_wanted: Callable[[float], float]) -> Sketch:
    """The law of the runner's one output, out to where the chance of more is `tail`.

    If some more draws would bring the quantile within the `error_wanted` of it, they are made.
    """
    level, gap = _level(runner)
    levels, problem = (-1, level), runner.problem
    if _HITS / tail > _MOST_PLAIN and problem.has_normal_noise and problem.dimension(levels):
        return _split(runner, levels, tail, gap)
    law = _plain(runner, levels, tail, gap, _HITS)
    room = error_wanted(law.quantile(tail)) ** 2 - gap**2
    hits = law.scale(tail) ** 2 / room if room > 0 else math.inf
    if 1 / law.noise**2 < hits < _MOST_HITS:
        return _plain(runner, levels, tail, gap, hits)
    return law
