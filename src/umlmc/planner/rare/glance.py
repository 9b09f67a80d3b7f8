"""Look behind the usual payoffs for a huge one that is too rare for the pilot to have drawn.

A premium with a catastrophe is the type. Plain draws show an ordinary variance, and the run would
miss the event and say nothing. Stretched noise meets it if it lies beyond an edge, and the
problem's `leads` if it lies in a narrow window.
"""

import math
from collections.abc import Iterator
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.planner.rare.steering import LARGEST, paid_at
from umlmc.problems import Problem
from umlmc.sampling.survey import Event

SUSPECT_KURTOSIS = 100  # half of that which warrants importance sampling: samples understate it
FAR = 2.5  # deviations of the noise. A shift to any nearer place gains little
_STRETCH = 3.0  # one draw in 16 then passes 4.6 deviations
_HUGE, _FLOOR = 30, 10  # plain deviations: that raise a suspicion, and that no usual draw reaches
_MOST_LEADS = 16  # the likeliest
# A lead is on the edge of a window of unknown width, and may be a little off.
_OFFSETS = np.geomspace(1e-6, 0.3, 96)
_ALONG = 1 + np.concatenate([-_OFFSETS[::-1], _OFFSETS])
_WIDTHS = np.gradient(_ALONG)


class Window(NamedTuple):
    """The points along one lead that pay hugely."""

    normals: Floats  # (dimension, points)
    gaps: Floats  # (outputs, points), from the usual payoff
    chances: Floats  # of the slab of noise that each stands for

    def event(self, weights: Floats | float = 1.0) -> Event:
        """As a run meets it, if that gives these points such `weights`."""
        chances = self.chances / weights
        chance = float(chances.sum())
        return Event((self.gaps * weights) ** 2 @ chances / chance, chance)


class Glance(NamedTuple):
    floor: float = 0.0  # a size that parts such an event's draws from the usual ones, if it shows
    windows: tuple[Window, ...] = ()


def along_leads(problem: Problem, level: int) -> Floats:
    """Normals on both sides of each place where the payoff switches, as columns."""
    leads = problem.leads(level)
    if not leads.size:
        return leads
    leads = leads[:, np.argsort((leads**2).sum(axis=0))[:_MOST_LEADS]]
    return (leads[:, :, None] * _ALONG).reshape(len(leads), -1)


@cache
def _chances(draws: int) -> Floats:
    """The plain chance of a half-space that holds 1, 2, … of the stretched draws."""
    normal, shares = NormalDist(), np.arange(1, draws + 1) / (draws + 1)
    return np.array([normal.cdf(_STRETCH * normal.inv_cdf(share)) for share in shares])


def _windows(led: Floats, gaps: Floats) -> Iterator[Window]:
    """Of the points `along_leads`, whose `gaps` are 0 unless they are huge."""
    for first in range(0, led.shape[1], len(_ALONG)):
        normals, own = (each[:, first : first + len(_ALONG)] for each in (led, gaps))
        distances = np.linalg.norm(normals, axis=0)
        densities = np.exp(-0.5 * distances**2) / math.sqrt(2 * math.pi)
        chances = densities * distances / _ALONG * _WIDTHS
        if (paying := own.any(axis=0) & (chances > 0)).any():
            yield Window(normals[:, paying], own[:, paying], chances[paying])


def glance(problem: Problem, rng: Generator, level: int, draws: int) -> Glance:
    pair, led = (-1, level), along_leads(problem, level)
    z = np.hstack([_STRETCH * rng.standard_normal((problem.dimension(pair), draws)), led])
    try:
        plain = problem.sample(pair, draws, rng)[0]
        far_out = paid_at(problem, level, z.clip(-LARGEST, LARGEST), rng)
    except (ValueError, IndexError):  # a function that raises, so far out
        return Glance()
    with np.errstate(all="ignore"):
        # Quantiles, because the plain draws may have met the event too. 1% pass 2.6 deviations.
        centres = np.sort(plain)[:, draws // 2, None]
        deviation = float(np.sort(np.abs(plain - centres).max(axis=0))[-1 - draws // 100]) / 2.6
        gaps = np.abs(far_out - centres)
        gaps[~((gaps > _HUGE * deviation) & (gaps < np.inf))] = 0
        if not gaps.any():
            return Glance()
        sizes, distances = gaps.max(axis=0) / deviation, np.linalg.norm(led, axis=0)
        chances = np.array([math.erfc(distance / math.sqrt(2)) / 2 for distance in distances])
        kurtoses = np.concatenate(
            [
                np.sort(sizes[:draws])[::-1] ** 4 * _chances(draws),
                (sizes[draws:] ** 4 * chances)[distances > FAR],
            ]
        )
    floor = _FLOOR * deviation if (kurtoses > SUSPECT_KURTOSIS).any() else 0.0
    return Glance(floor, tuple(_windows(led, gaps[:, draws:])))
