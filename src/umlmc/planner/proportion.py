"""Keep the pilot in proportion to the run.

A forecast says how many draws the run would make of each term. The pilot makes a share of those,
for the terms that it knows too little of, and then there is a new forecast.
"""

import math
from itertools import pairwise

from umlmc.numerics.jit import Floats
from umlmc.planner.forecast import Forecast
from umlmc.planner.pilot import Pilot
from umlmc.problems import Levels
from umlmc.sampling.survey import HITS, SCRAMBLINGS

SHARE = 1 / 16
_SHARE_IN_DOUBT = 1 / 4  # if too few draws make up the term's variance
_GROWTH = 16  # of a term's draws between forecasts, since the first ones ask for too much
_NEWS = 1.5  # times a term's draws so far. Fewer would not repay a new forecast
_PRECISION = 100  # draws for each unit of kurtosis, which give a variance to 10%
_SHORTEST = 8  # Sobol sequence that shows a trend
_DRAWS_BEYOND = 2**13  # that a run may make of a level that the pilot has not measured
# Efforts; see `problems.pace`.
SMALL_RUN = 2**20  # it takes about as long as one more forecast, with its measurements
MOST_EFFORT = 2**22  # on a share of one term


def _draws(pilot: Pilot, forecast: Forecast) -> dict[Levels, float]:
    """That the run would make of each level that the pilot has measured, and of the next."""
    design = forecast.design
    size = pilot.depth - design.kept[-1] + len(design.kept) + 1
    counts = (forecast.batches * design.mean_counts(size)).tolist()
    return dict(zip(pairwise(design.levels(size)), counts, strict=True))


def _measure_plain(pilot: Pilot, draws: dict[Levels, float], unseen: Floats, small: bool) -> None:
    survey, wanted = pilot.survey, {}
    terms = [*zip(draws, draws.values(), unseen.tolist(), strict=False)]
    if pilot.problem.known.flips and len(terms) > 1 and (first := terms[0][0][1]) > pilot.lowest:
        # One flip among a few draws may be all that has ruled out a coarser first level.
        terms.append(((first - 1, first), terms[1][1], 0.0))
    for pair, planned, missed in terms:
        size = survey.moments[pair].size
        if missed > survey.variance(pair) or not pilot.is_resolved(pair, HITS):
            # While nothing shows, the run's draws fall as the pilot's rise. They meet halfway.
            more, effort = math.sqrt(size * _SHARE_IN_DOUBT * planned), pilot.pace.most_effort
        elif small:
            continue
        else:
            more, effort = min(SHARE * planned, _PRECISION * pilot.kurtosis(pair)), MOST_EFFORT
        more = min(more, _GROWTH * size, effort * pilot.unit / pilot.problem.cost(pair))
        if more > _NEWS * size:
            wanted[pair] = int(more)
    if wanted:
        pilot.measure(wanted)


def _measure_sobol(pilot: Pilot, draws: dict[Levels, float]) -> None:
    """Sequences with about so many `draws` in all, where that would be news."""
    survey, points = pilot.survey, {}
    for pair, size in draws.items():
        length = 1 << max(int(size) // SCRAMBLINGS, _SHORTEST).bit_length() - 1
        if length > 2 * survey.sobol_points(pair) and survey.is_telling(pair, length):
            points[pair] = length
    cost = sum(SCRAMBLINGS * size * pilot.problem.cost(pair) for pair, size in points.items())
    while not pilot.affordable(cost) and min(points.values(), default=0) > 2:
        points, cost = {pair: size // 2 for pair, size in points.items()}, cost / 2
    if points and pilot.affordable(cost):
        survey.measure_sobol(points)


def glance_at_sobol(pilot: Pilot, first: int) -> None:
    """Short sequences of the first two terms, which do most of the work."""
    effort = min(pilot.unit * pilot.pace.sobol_effort, pilot.allowance * SHARE / 2)
    pairs = [pair for pair in pilot.terms(first)[:2] if not pilot.survey.rungs[pair]]
    _measure_sobol(pilot, {pair: effort / pilot.problem.cost(pair) for pair in pairs})


def _lengthen_sobol(pilot: Pilot, draws: dict[Levels, float]) -> None:
    survey, wanted = pilot.survey, {}
    for pair, planned in draws.items():
        so_far = SCRAMBLINGS * survey.sobol_points(pair) or survey.moments[pair].size
        unit = pilot.unit / pilot.problem.cost(pair)
        # A long run can pay for more, and short sequences may hide all that it would gain.
        most = max(MOST_EFFORT * unit, min(SHARE**2 * planned, pilot.pace.most_effort * unit))
        share = min(SHARE * planned, _GROWTH * so_far, most)
        if share >= _SHORTEST * SCRAMBLINGS:
            wanted[pair] = share
    _measure_sobol(pilot, wanted)


def learn(pilot: Pilot, forecast: Forecast, unseen: Floats) -> bool:
    """Draw what a run like this calls for, given its terms' `unseen` variances. Was there any?"""
    if forecast.cost < pilot.pace.brief_run * pilot.unit:
        return False
    spent, draws = pilot.survey.spent, _draws(pilot, forecast)
    if draws.pop((pilot.depth, pilot.depth + 1)) > _DRAWS_BEYOND and pilot.can_deepen():
        pilot.deepen(pilot.depth + 1)
    small = forecast.cost < SMALL_RUN * pilot.unit
    if forecast.method.sobol and not small:
        _lengthen_sobol(pilot, draws)
    _measure_plain(pilot, draws, unseen, small)
    return pilot.survey.spent > spent


def is_a_leap(pilot: Pilot, forecast: Forecast) -> bool:
    """Whether a run with Sobol points goes so far past the pilot that it may well miss its aim."""
    survey, draws = pilot.survey, _draws(pilot, forecast)
    terms = pilot.terms(forecast.design.kept[0])
    if draws[terms[0]] > _GROWTH / _SHARE_IN_DOUBT * SCRAMBLINGS * survey.sobol_points(terms[0]):
        return True
    return any(
        draws[pair] > survey.moments[pair].size and not pilot.is_resolved(pair, 3 * HITS)
        for pair in terms
    )
