"""Decide whether a problem needs importance sampling, and find the change of drift."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from umlmc.planner.pilot import Pilot
from umlmc.planner.rare.glance import SUSPECT_KURTOSIS, Window, glance
from umlmc.planner.rare.search import DRAWS, MOST_REGIONS, Found, Target, fit_tilt
from umlmc.problems.known import RareEvent
from umlmc.sampling.runner import Job, Runner
from umlmc.sampling.survey import Event
from umlmc.sampling.unseen import is_out_of_reach, shown_chances

_GLANCE = 256  # draws that every problem pays for
_SEARCH = 16 * DRAWS  # the fewest in which a search can succeed
_LEAST_STEPS = 16  # on a coarser mesh the event is elsewhere, and the weighted draws are wild
_LEAST_BRANCHING_STEPS = 4  # the same for a discontinuous payoff, whose levels are dear
_FLOOR = 1 / 16  # of an event's size, from which a draw counts as having met it
# Shares of a deviation that an event may add to the mean: to be sought, and to be warned of.
_WORTH, _NOTICEABLE = 1e-7, 1e-3
_INCOMPLETE = (
    f"The rare event lies in more than {MOST_REGIONS} directions of the noise, and importance "
    "sampling covers only those, so the interval may be too narrow. Split the event into parts."
)


class Tilting(NamedTuple):
    tilt: object = None  # for `Problem.tilted`, if one clearly pays
    least: int = 0  # the coarsest level that it fits
    cautions: tuple[str, ...] = ()
    events: tuple[Event, ...] = ()  # the huge payoffs that are left, as the run will meet them


def _rare_outputs(pilot: Pilot, relative: bool) -> list[Target]:
    """Those whose plain draws all agree, or are made up of a few.

    Only the output that varies most decides, unless each has a `relative` tolerance of its own.
    """
    survey, targets = pilot.survey, []
    for draws in (DRAWS, 8 * DRAWS):  # one large draw among few is no sign of a heavy tail
        pair = (-1, pilot.first_levels[-1])
        if draws * pilot.problem.cost(pair) <= pilot.pace.usual_effort * pilot.unit:
            pilot.measure({pair: draws})
        pair = (-1, pilot.first_levels[-1])  # those draws may have found it unstable
        kurtoses: dict[int | None, float] = {None: survey.kurtosis(pair)}
        if relative:
            kurtoses = dict(enumerate(survey.table([pair])[2, 0].tolist()))
        # So few draws may have shown only the start of a heavy tail.
        suspect = SUSPECT_KURTOSIS / 2 if draws == DRAWS else SUSPECT_KURTOSIS
        targets = [Target(k) for k, kurtosis in kurtoses.items() if not 0 < kurtosis < suspect]
        if not targets:
            break
    return targets


def _level_with(pilot: Pilot, steps: int) -> int:
    """The coarsest that has so many, or else the deepest that has been measured."""
    levels = range(pilot.lowest, pilot.depth)
    return next((k for k in levels if pilot.problem.cost((-1, k)) >= steps), pilot.depth)


def _unmet(pilot: Pilot) -> list[RareEvent]:
    """The huge events that the analysis has found, and the pilot's draws have not."""
    terms = [(-1, pilot.first_levels[-1])]
    bounded = (each for each in pilot.problem.known.rare_events if each.is_bound)
    return [
        each
        for each in bounded
        if ((shown_chances(pilot.survey, terms, each) == 0) & (np.array(each.size) > 0)).any()
    ]


def _variance(pilot: Pilot) -> float:
    return float(pilot.survey.table([(-1, pilot.first_levels[-1])])[1].max())


def _matters(event: RareEvent, variance: float, share: float) -> bool:
    """Whether it may add this share of a deviation to the mean."""
    return bool(event.chance * np.max(event.size) > share * variance**0.5)


def _target(event: RareEvent) -> Target:
    return Target(None, _FLOOR * float(np.max(event.size)), is_known=True)


def _cautions(events: list[RareEvent], variance: float) -> tuple[str, ...]:
    return tuple(
        f"No run can be expected to meet {each.cause}, which may move the payoff by "
        f"{np.max(each.size):.2g} with a chance of up to {each.chance:.1g}. The standard error "
        "allows for it, and may be far above tol. Work out that part by itself, and add it."
        for each in events
        if is_out_of_reach(each, variance) and _matters(each, variance, _NOTICEABLE)
    )


def _for_survey(pilot: Pilot, event: RareEvent) -> Event:
    return Event(np.square(event.size) * np.ones(math.prod(pilot.problem.shape)), event.chance)


def _without_steering(pilot: Pilot, unmet: list[RareEvent]) -> Tilting:
    """The survey is told of them, or a level that has missed one would seem the best start."""
    if not unmet:
        return Tilting()
    variance = _variance(pilot)
    events = (_for_survey(pilot, each) for each in unmet if not is_out_of_reach(each, variance))
    return Tilting(cautions=_cautions(unmet, variance), events=tuple(events))


def _left_by(found: Found, windows: Sequence[Window], unmet: list[RareEvent]) -> list[RareEvent]:
    """The events that this importance sampling does not make common, and no window stands for."""
    largest = max((window.gaps.max() for window in windows), default=0.0)
    return [
        each
        for each in unmet
        if (largest < _target(each).floor if each.is_narrow else _target(each) not in found.met)
    ]


def find_tilt(runner: Runner, pilot: Pilot, relative: bool) -> Tilting:
    """Search if the plain draws are wild or silent, or if there is a huge one behind them."""
    problem, pace = pilot.problem, pilot.pace
    if not (problem.has_normal_noise and problem.dimension((-1, pilot.lowest))):
        return _without_steering(pilot, _unmet(pilot))
    # Levels that have not begun to converge are wild for another reason.
    while pilot.knows_rate and not pilot.is_promising() and pilot.can_look_further():
        pilot.deepen(pilot.depth + 1)
    targets = _rare_outputs(pilot, relative)
    unmet, variance = _unmet(pilot), _variance(pilot)
    plain = _without_steering(pilot, unmet)

    # Both the glance and the search draw Y at this level.
    level = max(pilot.first_levels[-1], _level_with(pilot, _LEAST_STEPS))
    cost = problem.cost((-1, level))
    left = min(pilot.allowance - runner.spent, runner.max_cost / 2)
    if _SEARCH * cost > min(left, 2 * pace.most_effort * pilot.unit):
        return plain

    draws = 2 * DRAWS if targets else _GLANCE
    (seen,) = runner.map([Job(2 * draws * cost, glance, (level, draws))])
    plain = plain._replace(events=(*plain.events, *(window.event() for window in seen.windows)))
    if seen.floor:
        targets.append(Target(None, seen.floor))
    sought = [each for each in unmet if not each.is_narrow and _matters(each, variance, _WORTH)]
    if not (targets or sought):
        return plain

    search = Job(DRAWS * cost, fit_tilt, (level, [*dict.fromkeys(map(_target, sought)), *targets]))
    (found,) = runner.map([search], lambda _: "looking for a rare event")
    runner.spent += (found.draws - DRAWS) * cost
    if found.tilt is None:
        return plain
    events = [each.event(found.mixture.weights(each.normals)) for each in seen.windows]
    unmet = _left_by(found, seen.windows, unmet)
    events += [_for_survey(pilot, each) for each in unmet]
    # A coarser mesh might reach a huge payoff far more often than the glance saw.
    is_thrifty = problem.known.jumps and not (seen.floor or (sought and not targets))
    least = _level_with(pilot, _LEAST_BRANCHING_STEPS if is_thrifty else _LEAST_STEPS)
    cautions = _cautions(unmet, variance) + (() if found.complete else (_INCOMPLETE,))
    return Tilting(found.tilt, least, cautions, tuple(events))
