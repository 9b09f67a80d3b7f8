"""Take a problem's scheme of higher order, if theory or a second pilot says that it is better."""

from umlmc.planner.overrides import Choices
from umlmc.planner.pilot import Pilot
from umlmc.problems import Problem
from umlmc.sampling.runner import Runner
from umlmc.sampling.survey import Survey

_MARGIN = 1.2  # by which the second pilot must win, since both are noisy


def offered(problem: Problem, lowest: int) -> Problem | None:
    """The sharper problem, if it is defined from level `lowest` on."""
    sharper = problem.sharpened()
    if sharper is None or sharper.known.safe_level is None or sharper.known.safe_level > lowest:
        return None
    return sharper


def first_pilot(runner: Runner, choices: Choices, allowance: float) -> tuple[Pilot, bool]:
    """A pilot after its first pass, and whether it is of the sharper problem, as `runner` then is.

    A higher known rate needs no comparison, if the first levels show it.
    """
    plain = Pilot(Survey(runner), choices.first_level, allowance)
    rate = plain.problem.known.variance_rate
    sharper = offered(plain.problem, plain.lowest) if rate and not choices.fix_the_levels else None
    if rate and sharper and (sharper.known.variance_rate or 0) > rate:
        runner.switch_to(sharper)
        pilot = Pilot(Survey(runner), None, allowance)
        try:
            pilot.deepen(pilot.depth)
            if pilot.lowest <= plain.lowest and pilot.is_promising():
                return pilot, True
        except (ValueError, IndexError):  # it went where the coefficients are not defined
            pass
        runner.switch_to(plain.problem)
    plain.deepen(plain.depth)
    return plain, False


def _time(pilot: Pilot, gain: float) -> float:
    """In proportion to the time for a given variance. Half of a simple step is its noise."""
    return pilot.best_start(gain)[0] * (1 + pilot.problem.weight)


def sharper_pilot(runner: Runner, pilot: Pilot, gain: float) -> Pilot:
    """The pilot of the better scheme, with `runner` set to its problem.

    Sobol points would divide the first level's variance by `gain`.
    """
    problem = offered(pilot.problem, pilot.lowest)
    if problem is None or not pilot.affordable(pilot.survey.spent / 2):
        return pilot
    runner.switch_to(problem)
    rival = Pilot(Survey(runner), None, pilot.allowance, pilot.start)
    rival.survey.units, rival.survey.events = pilot.survey.units, pilot.survey.events
    try:
        rival.deepen(pilot.depth)
        if _MARGIN * _time(rival, gain) < _time(pilot, gain):
            rival.explore()
            if rival.verdict().clearly_attainable and rival.lowest <= pilot.lowest:
                return rival
    except (ValueError, IndexError):  # it went where the coefficients are not defined
        pass
    runner.switch_to(pilot.problem)
    return pilot
