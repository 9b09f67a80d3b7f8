"""Giles's adaptive multilevel Monte Carlo (Theorem 1). It is biased, and it works for any β."""

import math
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.planner.pilot import FLAT, Pilot
from umlmc.planner.verdict import fitted
from umlmc.problems import Levels, Problem
from umlmc.sampling.runner import Runner, Seed, WorkLimitError
from umlmc.sampling.survey import Survey
from umlmc.solvers.arguments import choices_for
from umlmc.solvers.result import Value, as_value
from umlmc.support import checks
from umlmc.support.text import Printable, Table, duration, with_error

MAX_LEVELS = 30
_SLOWEST = 0.35  # α from which the bias is extrapolated without a warning
_SLOWEST_BETA = 0.15  # the same for β
_CLEAR = 3  # standard errors, for a level's mean to say anything of α
_GROWTH = 16  # of the draws at a time, so that the variances settle before most work is spent
_LEAST_FOR_BIAS = 1 / 8  # of tol², however small it seems
_VOTERS = 4  # the levels that have a say in the bias
_ROUGH = 0.75  # β below that of Euler's step on smooth coefficients, which is 1
_MIXED = 6  # levels, to which two orders of the mean are fitted
_PATIENCE = 8  # times the pace's most effort, spent on levels that will not converge


@dataclass(frozen=True, repr=False, eq=False)
class BiasedResult(Printable):
    """An estimate of E Y_L, for the last level L.

    Attributes:
        mean: The estimate.
        standard_error: Its sampling error alone.
        bias: An estimate of how far E Y_L is from E Y.
        cost: The work done.
        draws: How many were made, by level.
        warnings: Reasons to doubt the error.
    """

    mean: Value
    standard_error: Value
    bias: float
    cost: float
    draws: dict[int, int]  # by level
    warnings: tuple[str, ...] = ()

    def _parts(self) -> tuple[list[str], Table, tuple[str, ...]]:
        pairs = zip(np.ravel(self.mean), np.ravel(self.standard_error), strict=True)
        lines = [f"{with_error(mean, error)} ± {error:.2g}" for mean, error in pairs]
        lines.append(f"BIASED, by an estimated {self.bias:.2g}; cost {self.cost:.3g}")
        rows = [[str(level), f"{size:,}"] for level, size in self.draws.items()]
        return lines, [["level", "draws"], *rows], self.warnings


class _Bias(NamedTuple):
    size: float
    doubt: str = ""  # why that cannot be trusted


def _variances(pilot: Pilot, pairs: list[Levels]) -> Floats:
    variances = np.array([pilot.survey.variance(pair) for pair in pairs])
    for term in range(1, len(pairs)):
        # A level that may have missed its rare draws is taken to fall no faster than Euler's do.
        if pairs[term - 1][0] >= 0 and not pilot.is_resolved(pairs[term]):
            variances[term] = max(variances[term], variances[term - 1] / 2)
    return variances


def _terms(pilot: Pilot) -> list[Levels]:
    """From the first level that makes the run cheapest."""

    def work(pairs: list[Levels]) -> float:
        costs = np.array([pilot.problem.cost(pair) for pair in pairs])
        return float(np.sqrt(_variances(pilot, pairs) * costs).sum())

    differences = pilot.differences()
    return min(
        ([(-1, first), *differences[first - pilot.lowest :]] for first in pilot.first_levels),
        key=work,
    )


def _bias(pilot: Pilot) -> _Bias:
    """The sum of the means of the levels that are left, if those so far say anything of it."""
    survey, pairs, rates = pilot.survey, pilot.differences(), pilot.rates()
    if pilot.depth == pilot.last:
        return _Bias(0.0)
    means = np.array([survey.mean(pair) for pair in pairs])
    if rates.beta == math.inf:  # something may yet show on a finer mesh
        early = pilot.can_look_further()
        return _Bias(abs(means[-1]), "the levels do not differ yet" * early)
    errors = np.sqrt(_variances(pilot, pairs) / [survey.moments[pair].size for pair in pairs])
    # Means that change sign, or are lost in noise, give no rate. It is at least β/2 in the end.
    clear = np.flatnonzero(np.abs(means) > _CLEAR * errors)[-_VOTERS:]
    alpha = min(max(rates.beta / 2, 0.5), 4)
    doubt, one_sign = "", abs(np.sign(means[clear]).sum()) == len(clear)
    if len(clear) >= 3 and clear[-1] >= len(pairs) - 3 and one_sign:
        rate, error = fitted(
            clear.tolist(),
            np.abs(means[clear]).tolist(),
            ((errors[clear] / means[clear]) ** 2).tolist(),
        )
        alpha = min(rate, max(alpha, 1))
        if rate + error < _SLOWEST:
            doubt = f"their means fall at the rate α = {rate:.2f} ± {error:.2f}"
    if rates.beta - 2 * rates.beta_error < _SLOWEST_BETA:
        doubt = f"their variances fall at the rate β = {rates.beta:.2f} ± {rates.beta_error:.2f}"
    alpha = max(alpha, _SLOWEST)
    size = _last_mean(means, errors, alpha) / (2**alpha - 1)
    if rates.beta < _ROUGH and len(means) >= _MIXED and errors.all():
        size = max(size, _sum_of_two_orders(means[-_MIXED:], errors[-_MIXED:]))
    return _Bias(size, doubt)


def _sum_of_two_orders(means: Floats, errors: Floats) -> float:
    """The size that the later means add up to, less half its error, if they are a·h + b·√h.

    A rough coefficient adds the second term. If the two have opposite signs, the means vanish for
    a level or two just where the bias is at its peak.
    """
    ratios = 2.0 ** -np.array([1.0, 0.5])
    terms = ratios ** np.arange(1 - len(means), 1)[:, None]
    weights = (ratios / (1 - ratios)) @ np.linalg.pinv(terms / errors[:, None])
    return abs(float(weights @ (means / errors))) - float(np.linalg.norm(weights)) / 2


def _last_mean(means: Floats, errors: Floats, alpha: float) -> float:
    """The size of the last mean, as the last few levels show it when each is carried to the last.

    One small mean can be luck, or a change of sign. One large one can be noise: the deepest levels
    have few draws, and if noise called for another level, that would have fewer still.
    """
    carried = 2.0 ** (-alpha * np.arange(min(len(means), _VOTERS)))
    means, errors = means[::-1][:_VOTERS] * carried, errors[::-1][:_VOTERS] * carried
    surely = float((np.abs(means) - 2 * errors).max())
    if not errors.all():
        return float(np.abs(means).max())
    return max(surely, abs(float(np.average(means, weights=(errors.min() / errors) ** 2))))


def _meet_variance(runner: Runner, pilot: Pilot, variance: float) -> list[Levels]:
    """Draw until the terms that are returned have this variance."""
    while True:
        pairs = _terms(pilot)
        costs, variances = (
            np.array([runner.problem.cost(p) for p in pairs]),
            _variances(pilot, pairs),
        )
        optimal = np.sqrt(variances / costs) * np.sqrt(variances * costs).sum() / variance
        sizes = np.array([pilot.survey.moments[pair].size for pair in pairs])
        if (optimal <= 1.01 * sizes).all():
            return pairs
        missing = float(np.maximum(optimal - sizes, 0) @ costs)
        runner.require(missing, "the run")
        if not runner.is_limited and (seconds := runner.seconds(missing)) > 86400:
            advice = "relax it, or set max_cost to go ahead"
            raise ValueError(f"this tol would take at least {duration(seconds)}; {advice}")
        steps = np.minimum(np.ceil(optimal), _GROWTH * sizes)
        pilot.measure({pair: int(size) for pair, size in zip(pairs, steps, strict=True)})


def biased_mlmc(
    problem: Problem,
    *,
    tol: float,
    rng: Seed = None,
    first_level: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    max_cost: float | None = None,
) -> BiasedResult:
    """A biased estimate whose root-mean-square error should be about `tol` (Giles 2008).

    Up to half of tol² goes to the bias. Levels are added until they are seen to converge and the
    extrapolated bias is below tol/2; if they will not, it warns. Unless `first_level` is positive,
    coarse levels that would only cost are left out.

    Args:
        problem: A model, an `SDE`, a gradient of one, `Approximations` or `Differences`.
        tol: The root-mean-square error wanted, for every output.
        rng: A seed, `SeedSequence` or `Generator`.
        first_level: The coarsest level used.
        workers: Threads. By default, one for each core.
        executor: A `concurrent.futures` executor, in place of threads.
        max_cost: Raise `WorkLimitError` rather than cost more than this.

    Returns:
        The mean, with its standard error and its estimated bias.

    Example:
        >>> result = umlmc.biased_mlmc(umlmc.models.gbm(x0=100, strike=100), tol=0.05, rng=1)
        >>> abs(result.mean - 10.45) < 0.25
        True
    """
    square = checks.number("tol", checks.positive("tol", tol), 1e-100, 1e100) ** 2
    first = checks.integer("first_level", first_level, 0, 20)
    with Runner(
        problem, rng, workers=workers, executor=executor, max_cost=max_cost, quiet=True
    ) as runner:
        choices_for(problem, {"first_level": first or None})
        pilot = Pilot(Survey(runner), first or None, math.inf)
        patience = _PATIENCE * problem.pace.most_effort * pilot.unit
        pilot.deepen(pilot.depth)
        pilot.sharpen()
        # Work on levels that have not begun to fall would mostly be lost.
        while pilot.rates().beta < FLAT and pilot.can_deepen():
            pilot.deepen(pilot.depth + 1)
            pilot.sharpen()
        _meet_variance(runner, pilot, (1 - _LEAST_FOR_BIAS) * square)
        patience = max(patience, 4 * runner.spent)
        while True:
            # The bias gets room for twice its estimate, and the variance gets the rest.
            room = min(max((2 * _bias(pilot).size) ** 2 / square, _LEAST_FOR_BIAS), 0.5)
            pairs, bias = _meet_variance(runner, pilot, (1 - room) * square), _bias(pilot)
            if bias.doubt and runner.spent > patience:
                break
            if not bias.doubt and (2 * bias.size) ** 2 <= square:
                break
            if len(pairs) == MAX_LEVELS:
                raise WorkLimitError(f"the bias is still {bias.size:.2g} after {MAX_LEVELS} levels")
            pilot.deepen(pilot.depth + 1)
            pilot.sharpen()

    seen = [pilot.survey.moments[pair] for pair in pairs]
    errors, notes = np.sqrt(sum(part.variance / part.size for part in seen)), []
    if bias.doubt:
        notes.append(
            f"The levels are not seen to converge by level {pilot.depth}: {bias.doubt}. The "
            f"bias may be far above its estimate. {problem.why_slow(pilot.rates().beta)}"
        )
    if not np.all(errors):
        notes.append("All draws agreed. That is wrong if the value depends on a rare event.")
    notes += problem.known.cautions
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return BiasedResult(
        mean=as_value(sum(part.mean for part in seen), problem.shape),
        standard_error=as_value(errors, problem.shape),
        bias=bias.size,
        cost=runner.spent,
        draws={pair[1]: part.size for pair, part in zip(pairs, seen, strict=True)},
        warnings=tuple(notes),
    )
