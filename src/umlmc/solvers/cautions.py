"""Reasons to doubt an interval, in words, from the level statistics."""

import math

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.planner.pilot import Pilot
from umlmc.problems import Known, Problem
from umlmc.sampling.survey import HITS, Survey
from umlmc.sampling.unseen import faint_dates
from umlmc.solvers.outputs import outputs_of
from umlmc.solvers.result import Plan, Result

_INCONSISTENT = 6  # standard errors, which chance gives to one level in 500 million
INTERRUPTED = (
    "Interrupted: only the finished batches are used. They lean towards the quick ones, so this "
    "mean is not exactly unbiased. To go on, resume it (--save, and then --resume)."
)


def telescoping_gap(survey: Survey, level: int) -> float:
    """E Δ_ℓ − (E Y_ℓ − E Y_(ℓ−1)) from independent draws, in standard errors. NaN if unmeasured.

    It should be noise. If not, the coarse half of a draw does not have the law of the level below.
    """
    pairs = [(level - 1, level), (-1, level), (-1, level - 1)]
    measured = all(survey.moments[pair].size and survey.variance(pair) < np.inf for pair in pairs)
    if level == 0 or not measured:
        return math.nan
    (difference, fine, coarse), variances, kurtoses = zip(*map(survey.each, pairs), strict=True)
    rounding = (2.0**-40 * fine) * (2.0**-40 * fine) + 1e-300
    hidden = np.maximum(*map(survey.hidden, pairs[1:]))
    if hidden.any():  # some of the three may have met an event, and the others not
        variances = tuple(np.maximum(v, hidden) for v in variances)
    variance = sum(v / survey.moments[p].size for v, p in zip(variances, pairs, strict=True))
    gaps = abs(difference - fine + coarse) / (variance + rounding) ** 0.5
    if isinstance(gaps, float):
        return gaps
    # Beside outputs that are resolved, one that a few draws make up has no error to judge it by.
    sizes = np.array([[survey.moments[pair].size] for pair in pairs[1:]])
    gaps, is_resolved = gaps.ravel(), (HITS * np.reshape(kurtoses[1:], (2, -1)) <= sizes).all(0)
    return float(gaps[is_resolved].max() if is_resolved.any() else gaps.max())


def inconsistent_levels(pilot: Pilot) -> list[int]:
    """The levels that fail the telescoping check by far more than chance allows."""
    return [
        level
        for level in range(pilot.lowest + 1, pilot.depth + 1)
        if pilot.survey.moments[-1, level].size
        and telescoping_gap(pilot.survey, level) > _INCONSISTENT
        and all(pilot.is_resolved(pair) for pair in ((-1, level), (-1, level - 1)))
    ]


def cautions(pilot: Pilot, tail_exponent: float | None, settled: bool = False) -> list[str]:
    """`tail_exponent` is the user's, if they chose one.

    If the rate was `settled` before the run, only a fit that plainly disagrees reopens it.
    """
    problem, survey, rates = pilot.problem, pilot.survey, pilot.verdict()
    found = list(problem.known.cautions)
    if survey.failures:
        found.append(f"The levels below {pilot.lowest} blow up, so they are not used.")
    if levels := inconsistent_levels(pilot):
        found.append(
            f"The telescoping check fails at level {levels[0]}: the coarse half of its draws does "
            "not have the mean of the level below, so the estimate is biased. Check the coupling."
        )
    if problem.known.max_level is not None:
        return found
    beta = problem.known.variance_rate or rates.beta
    if tail_exponent is not None:
        if tail_exponent >= beta:
            found.append(
                f"tail_exponent {tail_exponent:g} is not below the variance rate β = {beta:.2f}, "
                "so the variance is infinite and the interval cannot be trusted."
            )
        if tail_exponent <= rates.gamma + 1e-9:
            found.append(
                f"tail_exponent {tail_exponent:g} is not above the cost rate γ = {rates.gamma:.2f},"
                " so the expected cost is infinite: one deep draw can take very long. Set max_cost."
            )
    elif not (pilot.knows_rate or rates.exceeds(0) if settled else rates.clearly_attainable):
        found.append(rates.doubt(problem))
    return found


def misfits(plan: Plan, problem: Problem) -> list[str]:
    """What a pilot would have said, if the plan was made for another problem."""
    found = list(problem.known.cautions)
    least = problem.known.min_level
    if plan.design.kept[0] < least and problem.known.max_level is None:
        found.append(
            f"The plan starts at level {plan.design.kept[0]}, but only level {least} "
            "follows this problem in time, so the interval may be wrong. Make it a plan of its own."
        )
    if plan.last_level is not None and (
        problem.known.max_level is None or problem.known.max_level > plan.last_level
    ):
        found.append(
            f"The plan was made for levels that end at {plan.last_level}, and these go on, so the "
            "interval may be too narrow. Make this problem a plan of its own."
        )
    return found


def afterthoughts(result: Result, planned: Floats | None, known: Known) -> list[str]:
    """What the finished run shows, that the pilot could not. `planned` are its tolerances."""
    found, errors = [], np.ravel(result.standard_error)
    first = next((row for row in result.levels if np.count_nonzero(row.variance)), result.levels[0])
    # The state on a date at the start is known to be constant.
    silent = np.flatnonzero(errors == 0).tolist()
    if silent and (result.axis is None or result.axis.name == "time"):
        outputs = outputs_of(np.shape(result.mean), result.labels, result.axis, least=2)
        silent = [k for k in silent if outputs[k].place != 0]
    if known.smooth:  # but a zero may be all that is seen of something beyond every path's reach
        silent = [k for k in silent if np.ravel(result.mean)[k] == 0]
    if silent:
        draws = sum(level.draws for level in result.levels)
        which = f" on output {', '.join(map(str, silent[:8]))}" if len(silent) < len(errors) else ""
        found.append(
            f"All {draws:,} draws agreed{which}, so the standard error is 0. That is right for a "
            "constant, and wrong if the value depends on an event too rare to have been seen."
        )
    variances, kurtoses = np.ravel(first.variance), np.ravel(first.kurtosis)
    if not known.smooth:  # the errors of faint dates allow for their rare draws
        is_faint = faint_dates(known.places, variances, kurtoses, first.draws) > 0
        kurtoses = np.where(is_faint, 0, kurtoses)
    if kurtoses.max() > max(first.draws / 30, 100) and errors.max() > 2 * known.precision:
        found.append(
            f"A few rare draws make up the value (kurtosis {kurtoses.max():.0f} in "
            f"{first.draws:,} draws), so the interval may be too narrow. Ask for more accuracy."
        )
    if planned is not None and (excess := np.max(errors / planned)) > 2.5:
        found.append(
            f"The standard error is {excess:.0f} times what was planned: the run met large draws "
            "that the pilot had not. The interval may be too narrow as well. Run diagnose with a "
            "larger depth."
        )
    return found + [INTERRUPTED] * result.interrupted
