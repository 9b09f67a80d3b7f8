"""Decide whether a problem needs a tilt of its noise, and find one."""

from typing import NamedTuple

from umlmc.planner.pilot import Pilot
from umlmc.planner.rare.glance import SUSPECT_KURTOSIS, glance
from umlmc.planner.rare.search import DRAWS, MOST_REGIONS, Target, fit_tilt
from umlmc.sampling.runner import Job, Runner
from umlmc.sampling.survey import Event

_GLANCE = 256  # draws that every problem pays for
_SEARCH = 16 * DRAWS  # the fewest in which a search can succeed
_LEAST_STEPS = 16  # on a coarser mesh the event is elsewhere, and the weighted draws are wild
_LEAST_BRANCHING_STEPS = 4  # the same for a payoff that jumps, whose levels are dear
_INCOMPLETE = (
    f"The rare event lies in more than {MOST_REGIONS} directions of the noise, and the tilt "
    "covers only those, so the interval may be too narrow. Split the event into parts."
)


class Tilting(NamedTuple):
    tilt: object = None  # for `Problem.tilted`, if one clearly pays
    least: int = 0  # the coarsest level that it fits
    cautions: tuple[str, ...] = ()
    events: tuple[Event, ...] = ()  # the huge payoffs along the leads, as the run will meet them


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


def find_tilt(runner: Runner, pilot: Pilot, relative: bool) -> Tilting:
    """Search if the plain draws are wild or silent, or if a glance finds a huge one behind them."""
    problem, pace = pilot.problem, pilot.pace
    if not (problem.has_normal_noise and problem.dimension((-1, pilot.lowest))):
        return Tilting()
    # Levels that have not begun to converge are wild for another reason.
    while pilot.knows_rate and not pilot.is_promising() and pilot.can_look_further():
        pilot.deepen(pilot.depth + 1)
    targets = _rare_outputs(pilot, relative)

    # Both the glance and the search draw Y at this level.
    level = max(pilot.first_levels[-1], _level_with(pilot, _LEAST_STEPS))
    cost = problem.cost((-1, level))
    left = min(pilot.allowance - runner.spent, runner.max_cost / 2)
    if _SEARCH * cost > min(left, 2 * pace.most_effort * pilot.unit):
        return Tilting()

    draws = 2 * DRAWS if targets else _GLANCE
    (seen,) = runner.map([Job(2 * draws * cost, glance, (level, draws))])
    plain = Tilting(events=tuple(window.event() for window in seen.windows))
    if seen.floor:
        targets.append(Target(None, seen.floor))
    if not targets:
        return plain

    search = Job(DRAWS * cost, fit_tilt, (level, targets))
    (found,) = runner.map([search], lambda _: "looking for a rare event")
    runner.spent += (found.draws - DRAWS) * cost
    if found.tilt is None:
        return plain
    events = tuple(each.event(found.mixture.weights(each.normals)) for each in seen.windows)
    # A coarser mesh might reach a huge payoff far more often than the glance saw.
    is_thrifty = problem.known.jumps and not seen.floor
    least = _level_with(pilot, _LEAST_BRANCHING_STEPS if is_thrifty else _LEAST_STEPS)
    return Tilting(found.tilt, least, () if found.complete else (_INCOMPLETE,), events)
