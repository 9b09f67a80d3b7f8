"""Add levels, and draws of the deepest ones, until the bias is known to be small enough."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from umlmc.planner.pilot import FLAT, Pilot
from umlmc.sampling.runner import Runner, WorkLimitError
from umlmc.solvers.truncation.bias import VOTERS, Bias, bias_of
from umlmc.solvers.truncation.problem import FAR, Truncated

MAX_LEVELS = 30
_NOISE = 0.4  # of the bias that is allowed, for the standard error of its estimate
_HOPELESS = 6  # times the bias allowed. More draws can show a faster rate, but not save so much
_GROWTH = 4  # of the draws at a time, since the first ones may ask for far too many
_LEAST_SHARE = 0.01  # of a run's cost on random points, that it is taken to need on Sobol points
_PATIENCE = 8  # times the pace's most effort, spent on levels that will not converge


class Depth:
    """It finds the last level with a pilot, whose problem must be `Truncated`."""

    def __init__(self, runner: Runner, pilot: Pilot) -> None:
        self._runner, self._pilot = runner, pilot
        self._patience = 0.0
        self._end_at(FAR)
        pilot.sharpen()
        # Work on levels that have not begun to fall would mostly be lost.
        while pilot.rates().beta < FLAT and pilot.can_deepen():
            self._deepen()

    def _deepen(self) -> None:
        self._pilot.deepen(self._pilot.depth + 1)
        self._pilot.sharpen()

    def _bias(self, allowed: float, spare: float) -> Bias:
        """With enough draws to tell whether it is `allowed`. Each deep level gets the same work.

        Up to `spare` may go on each, to save a level that fails only narrowly.
        """
        pilot, cost = self._pilot, self._pilot.problem.cost
        while True:
            bias, pairs = bias_of(pilot), pilot.differences()[-VOTERS:]
            size = bias.sizes.max()
            if not pairs or size > _HOPELESS * allowed + 2 * bias.noise:
                return bias
            work = min(pilot.survey.moments[pair].size * cost(pair) for pair in pairs)
            is_narrow = size > allowed and 2 * work <= spare
            if bias.noise > _NOISE * allowed and size < allowed + 2 * bias.noise:
                work *= min(1.2 * (bias.noise / (_NOISE * allowed)) ** 2, _GROWTH)
            elif is_narrow or (bias.needs_draws and self._runner.spent < self._patience):
                work *= 2
            else:
                return bias
            pilot.measure({pair: int(work / cost(pair)) + 1 for pair in pairs})

    def _level_cost(self) -> float:
        """What the last level adds to the cost × variance of a run, even with Sobol points."""
        survey, cost = self._pilot.survey, self._pilot.problem.cost
        roots = [
            math.sqrt(survey.variance(pair) * cost(pair)) for pair in self._pilot.differences()
        ]
        return 2 * sum(roots[-1:]) * sum(roots[-VOTERS:])

    def find(self, tolerance: Callable[[], float], share: float) -> tuple[Bias, float]:
        """Go on until the bias is within this `share` of the tolerance, or will not converge.

        Returns it, and that tolerance, which may be relative to the mean as the levels show it.
        """
        pilot = self._pilot
        while True:
            tol = tolerance()
            run = pilot.best_start()[0] / tol**2
            if not self._patience:
                self._patience = max(_PATIENCE * pilot.pace.most_effort * pilot.unit, 4 * run)
            self._runner.require_time(run * _LEAST_SHARE)
            bias = self._bias(share * tol, self._level_cost() / tol**2 / 2)
            if bias.doubt and self._runner.spent > self._patience:
                return bias, tol
            if not bias.doubt and bias.sizes.max() <= share * tol:
                return bias, tol
            if pilot.depth - pilot.lowest >= MAX_LEVELS:
                size = bias.sizes.max()
                raise WorkLimitError(f"the bias is still {size:.2g} after {MAX_LEVELS} levels")
            self._deepen()

    def _end_at(self, last: int) -> None:
        """The runner may have rotated the noise of the pilot's problem, and so have its own."""
        for problem in (self._pilot.problem, self._runner.problem):
            assert isinstance(problem, Truncated)
            problem.end_at(last)
            self._pilot.last = min(problem.known.max_level or 0, last)
        self._runner.switch_to(self._runner.problem)  # an executor's workers have a copy

    @contextmanager
    def fixed(self) -> Iterator[None]:
        """Meanwhile, the levels end at the pilot's last."""
        pilot = self._pilot
        self._end_at(pilot.depth)
        # A run can now begin at the last levels too.
        pilot.measure({(-1, level): pilot.pace.first_draws for level in pilot.first_levels[-2:]})
        yield
        self._end_at(FAR)
