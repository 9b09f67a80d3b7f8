"""`quantile`: narrow a grid of thresholds around it, until the tolerance is met.

Each grid is fixed before its draws are made, and only the last one's are used. Most often there
are two: a cheap one that places the quantile, and one at the full accuracy.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Unpack

from umlmc.planner.overrides import Overrides
from umlmc.problems import NoMeanError, Problem
from umlmc.sampling.runner import Runner, Seed, WorkLimitError
from umlmc.solvers import unbiased
from umlmc.solvers.arguments import is_quiet, require_known
from umlmc.solvers.covariance import Derived
from umlmc.solvers.intervals import Interval, in_lines
from umlmc.solvers.quantiles.curve import SPACING, Curve, Grid, outputs
from umlmc.solvers.quantiles.payoffs import through, unweighted
from umlmc.solvers.quantiles.scouting import Sketch, sketch
from umlmc.solvers.result import Result
from umlmc.support import alerts, checks
from umlmc.support.text import Printable, Table, duration

_LEAST_TAIL, _LEAST_PLAIN_TAIL = 1e-9, 1e-6  # the second, where the noise cannot be tilted
_LOOSEST = 1 / 25  # relative error of the tail's chance. With more, its estimate is too skewed
_SURE = 3.0  # errors, to which the quantile must be on the grid, or on an atom
# Errors of the guess, in tolerances. From the first, a grid is fine enough to be the last, and
# the one before aims for the second. Below the third, the interval would not fit on the grid.
_NEAR, _WANTED, _LEAST = 6.0, 4.0, 2.5
_MOST_GAIN, _LEAST_GAIN = 64, 3  # in accuracy, from one grid to the next
_MOST_GRIDS, _MOST_STALLS = 40, 3
_UNSETTLED = (
    "The payoff has little or no density here, so the quantile cannot be placed to the tolerance. "
    "The interval still holds."
)


@dataclass(frozen=True, repr=False, eq=False)
class Quantile(Printable):
    """A quantile of the payoff, with no discretisation bias. Its own is of the order of tol².

    Attributes:
        probability: The chance that the payoff is at most the quantile.
        mean: The estimate.
        standard_error: Its standard error, which is 0 at an atom.
        shortfall: The mean of the tail beyond the quantile: the upper one if `probability` is at
            least 1/2, and else the lower. It has a `mean`, a `standard_error` and a
            `confidence_interval()` of its own. It is None if that tail is too heavy to have a mean
            that draws can find.
        cost: The work done, with that of the search.
        seconds: The time taken.
        method: How the last chances were estimated, in words.
        warnings: Reasons to doubt the interval.
    """

    probability: float
    mean: float
    standard_error: float
    shortfall: Derived | None
    cost: float
    seconds: float
    method: str
    warnings: tuple[str, ...]
    _curve: Curve

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """The values that the draws do not rule out, as `(low, high)`. It may be lopsided."""
        if not 0 < checks.number("confidence_level", confidence_level) < 1:
            raise ValueError(f"confidence_level must be between 0 and 1, not {confidence_level}")
        side = _side(self.probability)
        return Interval(*sorted(side * end + 0.0 for end in self._curve.interval(confidence_level)))

    def to_dict(self) -> dict[str, Any]:
        """Its numbers, as `umlmc quantile --json` prints them."""

        def three(of: Quantile | Derived) -> dict[str, Any]:
            values = (of.mean, of.standard_error, list(of.confidence_interval()))
            return dict(zip(("mean", "standard_error", "confidence_interval"), values, strict=True))

        rest = ("probability", "cost", "seconds", "method", "warnings")
        shortfall = None if self.shortfall is None else three(self.shortfall)
        return three(self) | {"shortfall": shortfall} | {k: vars(self)[k] for k in rest}

    def _parts(self) -> tuple[list[str], Table, tuple[str, ...]]:
        both = [each for each in (self, self.shortfall) if each is not None]
        lines = in_lines(
            [each.mean for each in both],
            [each.standard_error for each in both],
            Interval(*zip(*(each.confidence_interval() for each in both), strict=True)),
            [f"{100 * self.probability:.10g}% quantile", "shortfall"][: len(both)],
        )
        if self.shortfall is None:
            lines.append("There is no shortfall, because the tail is too heavy to have a mean.")
        lines.append(f"{self.method}; cost {self.cost:.3g}, {duration(self.seconds)}")
        return lines, [], self.warnings


class _Guess(NamedTuple):
    centre: float
    error: float
    density: float  # there. It is infinite if a loose estimate is to come first


def _side(probability: float) -> float:
    return 1.0 if probability >= 0.5 else -1.0


def _signed(side: float, paid: Any) -> list[Any]:
    return [side * paid]


def _first_guess(law: Sketch, tail: float) -> _Guess:
    centre, scale = law.quantile(tail), law.scale(tail)
    if scale and centre not in law.atoms:
        return _Guess(centre, math.hypot(law.noise * scale, law.gap), tail / scale)
    reach = scale or float(law.values[-1] - law.values[0]) / 8 or abs(centre) or 1.0
    return _Guess(centre, law.noise * reach, math.inf)


def _further(guess: _Guess, grid: Grid, bounds: Interval) -> _Guess:
    """The quantile may be off this grid, so the next is wider, and moves that way."""
    error = 3 * guess.error
    if bounds.high < math.inf:
        return _Guess(min(bounds.high, grid.points[0]) - 2 * SPACING * error, error, math.inf)
    if bounds.low > -math.inf:
        return _Guess(max(bounds.low, grid.points[-1]) + 2 * SPACING * error, error, math.inf)
    return _Guess(guess.centre, error, math.inf)


def _search(
    law: Sketch, tail: float, tol: float, rtol: float, run: Callable[[Grid, float], Result]
) -> tuple[Curve, Result, bool]:
    """The last curve and its estimates, and whether they meet the tolerance."""
    guess, loosest, stalls = _first_guess(law, tail), _LOOSEST * tail, 0
    for _ in range(_MOST_GRIDS):
        wanted = max(tol, rtol * abs(guess.centre))
        error = max(guess.error, _LEAST * min(wanted, loosest / guess.density))
        is_last = error <= _NEAR * wanted
        aim = min(max(_WANTED * wanted, error / _MOST_GAIN), error / _LEAST_GAIN)
        aim = wanted if is_last else aim
        grid = Grid.around(guess.centre, error, law, tail)
        result = run(grid, min(aim * guess.density, loosest))
        curve = Curve(grid, result, tail)
        low, high = bounds = curve.within(_SURE)
        if not math.isfinite(high - low):
            guess = _further(guess._replace(error=error), grid, bounds)
            continue
        reached, density = (high - low) / (2 * _SURE), curve.density(bounds)
        if (low == high and low in law.atoms) or (is_last and reached <= 2 * wanted):
            return curve, result, True
        if not tol and low <= 0 <= high and reached < error / _MOST_GAIN * 2:
            raise ValueError(
                "the quantile cannot be told from zero, so rtol cannot be met; give tol, alone or "
                "as well"
            )
        if not density or reached > max(error / 2, 2 * aim):  # only closer chances can decide
            if (stalls := stalls + 1) > _MOST_STALLS:
                return curve, result, False
            loosest = (curve.chance_error or loosest) / _LEAST_GAIN
        guess = _Guess((low + high) / 2, reached or error / _MOST_GAIN, density or math.inf)
    raise ValueError(f"no quantile was found in {_MOST_GRIDS} tries, the last near {grid.centre:g}")


def quantile(
    problem: Problem,
    probability: float,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    max_cost: float | None = None,
    progress: bool | None = None,
    **overrides: Unpack[Overrides],
) -> Quantile:
    """A quantile of the payoff, such as a value at risk, and the shortfall beyond it.

    Neither has any discretisation bias. It costs about twice as much as the chance of exceeding
    the quantile, to the same accuracy.

    Args:
        problem: A model, an `SDE` or `Approximations`, whose payoff is one number. A named payoff
            that watches the path needs `dates`. A sampler's levels must converge in law.
        probability: The chance that the payoff is at most the quantile. It may be within 10⁻⁹ of
            0 or 1, or for a sampler within 10⁻⁶.
        tol: The standard error wanted for the quantile. The shortfall's is what the same draws
            give.
        rtol: The same over the quantile's size. With `tol`, the looser applies.
        rng: A seed, `SeedSequence` or `Generator`.
        workers: Threads. By default, one for each core.
        executor: A `concurrent.futures` executor, in place of threads.
        max_cost: Raise `WorkLimitError` rather than cost more than this.
        progress: Whether to show a bar, as in `estimate`.
        **overrides: As in `estimate`.

    Returns:
        The quantile and the shortfall, each with a standard error and an interval.

    Example:
        >>> price = umlmc.models.gbm(x0=100, payoff="value")
        >>> low = umlmc.quantile(price, 0.01, tol=0.01, rng=1)
        >>> print(f"{low.mean:.0f}, and {low.shortfall.mean:.0f} on average below it")
        65, and 61 on average below it
    """
    started = time.perf_counter()
    require_known("quantile", overrides)
    plain = unweighted(problem)
    settings: dict[str, Any] = {"workers": workers, "executor": executor}
    with Runner(plain, rng, max_cost=max_cost, quiet=is_quiet(progress), **settings) as runner:
        side, tail = _side(checks.number("probability", probability)), _tail(problem, probability)
        if tol is None and rtol is None:
            raise ValueError("give tol or rtol, the standard error wanted for the quantile")
        tol = 0.0 if tol is None else checks.positive("tol", tol)
        rtol = 0.0 if rtol is None else checks.positive("rtol", rtol)
        runner.switch_to(through(plain, partial(_signed, side)))
        settings.update(overrides)
        law = sketch(runner, tail, lambda guess: _WANTED * max(tol, rtol * abs(guess)))

    def run(has_mean: bool, grid: Grid, error: float) -> Result:
        *weights, of_excess = grid.weights.tolist()
        terms = (side, grid.thresholds.tolist(), grid.centre, [*weights, of_excess * has_mean])
        if max_cost is not None:
            settings["max_cost"] = max(max_cost - runner.spent, 1e-300)
        try:
            with alerts.held():
                result = unbiased.estimate(
                    through(problem, partial(outputs, *terms)),
                    tol=error,
                    rng=runner.generator(),
                    progress=progress,
                    **settings,
                )
        except WorkLimitError:
            raise WorkLimitError(f"the quantile needs more than max_cost, {max_cost:.3g}") from None
        if result.interrupted:
            raise KeyboardInterrupt
        runner.spent += result.cost
        return result

    has_mean = True
    try:
        curve, result, settled = _search(law, tail, tol, rtol, partial(run, has_mean))
    except NoMeanError:  # the quantile exists all the same
        has_mean = False
        curve, result, settled = _search(law, tail, tol, rtol, partial(run, has_mean))
    # A threshold beyond the payoff's range is exceeded always or never.
    notes = [note for note in result.warnings if "draws agreed" not in note]
    if not settled:
        notes.append(_UNSETTLED)
    alerts.warn(notes)
    shortfall = curve.shortfall()
    shortfall = replace(shortfall, mean=side * shortfall.mean + 0.0, warnings=tuple(notes))
    return Quantile(
        probability=float(probability),
        mean=side * curve.quantile + 0.0,
        standard_error=curve.standard_error,
        shortfall=shortfall if has_mean else None,
        cost=runner.spent,
        seconds=time.perf_counter() - started,
        method=result.method,
        warnings=tuple(notes),
        _curve=curve,
    )


def _tail(problem: Problem, probability: float) -> float:
    least = _LEAST_TAIL if problem.has_normal_noise else _LEAST_PLAIN_TAIL
    tail = min(probability, 1 - probability)
    if tail < 0.999 * least:  # 1 − p is rounded
        raise ValueError(
            f"probability must be between {least:g} and 1 − {least:g}, not {probability}"
        )
    return tail
