"""Try a problem's scheme of higher order, and take it if it would do less work."""

import math

from umlmc.planner.pilot import Pilot
from umlmc.sampling.runner import Runner
from umlmc.sampling.survey import Survey

_MARGIN = 1.2


def _work(pilot: Pilot, gain: float) -> float:
    """In proportion to the time for a given variance. Half of a simple step is its noise."""
    least = min(pilot.work(first, gain) for first in pilot.first_levels)
    return least * (1 + pilot.problem.weight)


def sharper_pilot(runner: Runner, pilot: Pilot, cost: float, sobol: bool) -> Pilot:
    """The pilot of the better scheme, with `runner` set to its problem.

    The run would have this `cost` with pseudo-random points, and may use `sobol` points.
    """
    problem = pilot.problem.sharpened()
    if problem is None or not pilot.affordable(pilot.survey.spent / 2):
        return pilot
    if problem.known.safe_level is None or problem.known.safe_level > pilot.lowest:
        return pilot
    # Very roughly, and only on the first level: the differences gain far less.
    gain = math.sqrt(cost / pilot.unit) / 30 if sobol else 1.0
    runner.switch_to(problem)
    rival = Pilot(Survey(runner), None, pilot.allowance, pilot.start)
    rival.survey.units = pilot.survey.units
    try:
        rival.deepen(pilot.depth)
        if _MARGIN * _work(rival, gain) < _work(pilot, gain):
            rival.expect(cost)
            rival.explore()
            sound = problem.known.variance_rate is not None or rival.rates().clearly_attainable
            if sound and rival.lowest <= pilot.lowest:
                return rival
    except (ValueError, IndexError):  # it went where the coefficients are not defined
        pass
    runner.switch_to(pilot.problem)
    return pilot
