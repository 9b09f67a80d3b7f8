"""Giles's adaptive multilevel Monte Carlo (Theorem 1). It is biased, and it works for any β.

The pilot adds levels until the bias is small. What is left is an unbiased estimate of the last
level's mean, which is planned and run as any other is.
"""

import math
import time
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from umlmc.planner.selection import Planner
from umlmc.problems import Problem
from umlmc.sampling.runner import Runner, Seed, checked_problem
from umlmc.solvers.arguments import Target, choices_for, is_quiet, target_of
from umlmc.solvers.cautions import INTERRUPTED
from umlmc.solvers.quotients.fallback import with_fallback
from umlmc.solvers.result import Result, as_value
from umlmc.solvers.resuming.fingerprint import fingerprint_of
from umlmc.solvers.resuming.joining import (
    earlier_weight,
    joined,
    require_same,
    stream_after,
    variance_left,
)
from umlmc.solvers.truncation.bias import Bias, bias_of
from umlmc.solvers.truncation.depth import Depth
from umlmc.solvers.truncation.problem import Truncated
from umlmc.solvers.unbiased import from_pilot, tolerance_of
from umlmc.support import alerts, checks

_BATCHES = 16  # at least. Fewer than `estimate` needs, since no level is as rare
_FOR_BIAS = 0.5  # of tol, for the pilot's estimate of the bias
_MOST_BIAS = 0.6  # of tol, that the run's own draws may show. With more, it is run again, deeper
_LEAST_ROOM, _MOST_ROOM = 1 / 8, 1 / 2  # of tol², that the variance leaves for the bias


class _Run:
    """A run, and another if its own draws show that it stopped too soon."""

    def __init__(
        self, runner: Runner, planner: Planner, target: Target, earlier: Result | None
    ) -> None:
        self._runner, self._planner, self._target, self._earlier = runner, planner, target, earlier
        self._depth, self._weight = Depth(runner, planner.pilot), 0.0

    def _find(self, share: float) -> tuple[Bias, float]:
        return self._depth.find(partial(tolerance_of, self._planner, self._target), share)

    def _to_last_level(self, bias: Bias, tol: float, progress: bool | None) -> Result:
        # The bias gets room for twice its estimate, and the variance gets the rest.
        room = min(max((2 * bias.sizes.max() / tol) ** 2, _LEAST_ROOM), _MOST_ROOM)
        variance = (1 - room) * tol**2
        if self._earlier:  # whose own bias may fill that room
            self._weight, units = earlier_weight(self._earlier, tol), self._planner.survey.units
            variance = variance_left(self._earlier, self._weight, (1 - _MOST_ROOM) * tol**2, units)
        error = tol / math.sqrt(1 - self._weight)
        with self._depth.fixed(), alerts.held():
            return from_pilot(self._runner, self._planner, self._target, variance, error, progress)

    def _with(self, result: Result, bias: Bias) -> Result:
        pilot, notes = self._planner.pilot, result.warnings
        if bias.doubt:
            notes += (
                f"The levels are not seen to converge by level {pilot.depth}: {bias.doubt}. The "
                f"bias may be far above its estimate. {pilot.problem.why_slow(pilot.rates().beta)}",
            )
        sizes = bias.sizes * pilot.survey.units
        size = as_value(sizes, np.shape(result.mean)) if sizes.any() else 0.0
        return replace(result, bias=result.bias + size, warnings=notes)

    def result(self, progress: bool | None) -> Result:
        pilot, (bias, wanted) = self._planner.pilot, self._find(_FOR_BIAS)
        result = None
        try:
            while True:
                last, plain = pilot.depth, self._to_last_level(bias, wanted, progress)
                result, tol = self._with(plain, bias_of(pilot)), wanted
                if result.interrupted:
                    break
                bias, wanted = self._find(_MOST_BIAS)
                if pilot.depth == last:
                    result = replace(self._with(plain, bias), cost=self._runner.spent)
                    break
        except KeyboardInterrupt:
            if result is None:
                raise
            result = replace(result, interrupted=True, warnings=(*result.warnings, INTERRUPTED))
        return joined(self._earlier, self._weight, tol, result) if self._earlier else result


def _look(problem: Problem, **given: Any) -> Result:
    """`biased_mlmc`, for the pilot that chooses the width of a difference quotient."""
    return biased_mlmc(problem, **given)


@with_fallback(_look)
def biased_mlmc(
    problem: Problem,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    rng: Seed = None,
    first_level: int = 0,
    points: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    max_cost: float | None = None,
    progress: bool | None = None,
    resume: Result | None = None,
) -> Result:
    """A biased estimate whose root-mean-square error should be about `tol` (Giles 2008).

    It answers problems whose levels decay too slowly for `estimate`. Up to half of tol² goes to the
    bias. Levels are added until they are seen to converge and the extrapolated bias is below
    tol/2; if they will not, it warns.

    Args:
        problem: A model, an `SDE`, a gradient of one, `Approximations` or `Differences`.
        tol: The root-mean-square error wanted, for every output.
        rtol: The same over each output's |mean|. With `tol`, the looser applies.
        rng: A seed, `SeedSequence` or `Generator`.
        first_level: The coarsest level used. With 0, those that would only cost are left out.
        points: "auto", "sobol" or "random".
        workers: Threads. By default, one for each core.
        executor: A `concurrent.futures` executor, in place of threads.
        max_cost: Raise `WorkLimitError` rather than cost more than this.
        progress: Whether to show a bar, as in `estimate`.
        resume: An earlier result for the same problem, to continue to a tighter tolerance.

    Returns:
        The mean, with its standard error, its estimated `bias`, and an interval that has both.

    Example:
        >>> result = umlmc.biased_mlmc(umlmc.models.gbm(x0=100, strike=100), tol=0.05, rng=1)
        >>> abs(result.mean - 10.45) < 0.25
        True
    """
    started = time.perf_counter()
    if tol is None and rtol is None:
        raise ValueError("give tol or rtol, the root-mean-square error wanted")
    target, first = target_of(tol, rtol, None), checks.integer("first_level", first_level, 0, 20)
    fingerprint = fingerprint_of(checked_problem(problem).definition)
    overrides = {"first_level": first or None, "points": points}
    choices = choices_for(problem, overrides | {"estimator": "single", "batches": _BATCHES})
    if resume is not None:
        require_same(resume, problem, fingerprint)
        earlier_weight(resume, target.tol)  # a tol that is too loose needs no pilot to tell
    with Runner(
        Truncated(problem),
        rng,
        stream=0 if resume is None else stream_after(resume),
        workers=workers,
        executor=executor,
        max_cost=max_cost,
        quiet=is_quiet(progress),
    ) as runner:
        planner = Planner(runner, choices, None, relative=bool(target.rtol))
        result = _Run(runner, planner, target, resume).result(progress)
    alerts.warn(result.warnings)
    seconds = result.seconds + time.perf_counter() - started
    return replace(result, seconds=seconds, fingerprint=fingerprint)
