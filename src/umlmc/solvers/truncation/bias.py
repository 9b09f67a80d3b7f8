"""The sum of the means of the levels past the pilot's last, extrapolated from those up to it."""

import math
from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.planner.pilot import FLAT, Pilot
from umlmc.planner.verdict import fitted
from umlmc.sampling.survey import HITS

VOTERS = 4  # the deepest levels, which have a say in the bias
_SLOWEST = 0.35  # α from which the bias is extrapolated without a warning
_FASTEST = 1.0  # α that is counted on for the levels that have not been measured
_SLOWEST_BETA = 0.15  # the same for β
_CLEAR = 3  # standard errors, for a level's mean to say anything of α
_ROUGH = 0.75  # β below that of Euler's step on smooth coefficients, which is 1
_MIXED = 6  # levels, to which two orders of the mean are fitted


class Bias(NamedTuple):
    """For each output, in the survey's units."""

    sizes: Floats
    noise: float = 0.0  # the largest standard error of those
    doubt: str = ""  # why they cannot be trusted
    needs_draws: bool = False  # is that for lack of draws, and not of levels?


def _table(pilot: Pilot) -> tuple[Floats, Floats]:
    """The differences' means and standard errors, as (levels, outputs)."""
    survey, pairs = pilot.survey, pilot.differences()
    means, measured, _ = survey.table(pairs)
    variances = measured.copy()
    for term, pair in enumerate(pairs):
        # A level that may have missed its rare draws is taken to fall no faster than Euler's do,
        # from the two before it. Any coarser one may have been unstable.
        if not pilot.is_resolved(pair, 3 * HITS):
            for back in range(1, min(term, 2) + 1):
                variances[term] = np.maximum(variances[term], measured[term - back] / 2**back)
    sizes = np.array([[survey.moments[pair].size] for pair in pairs])
    return means / survey.units, np.sqrt(variances / sizes) / survey.units


def _rate(means: Floats, errors: Floats, beta: float) -> tuple[float, str]:
    """α, at which one output's means fall, and any reason to doubt that they do."""
    # Means that change sign, or are lost in noise, give no rate. It is at least β/2 in the end.
    clear = np.flatnonzero(np.abs(means) > _CLEAR * errors)[-VOTERS:]
    alpha, doubt = min(max(beta / 2, 0.5), 4), ""
    one_sign = abs(np.sign(means[clear]).sum()) == len(clear)
    if len(clear) >= 3 and clear[-1] >= len(means) - VOTERS and one_sign:
        spreads = (errors[clear] / means[clear]) ** 2
        rate, error = fitted(clear.tolist(), np.abs(means[clear]).tolist(), spreads.tolist())
        # The end of an instability falls far faster than the levels after it will.
        a, b = clear[-2:]
        latest = math.log2(means[a] / means[b]) + _CLEAR * math.sqrt(spreads[-2:].sum())
        alpha = min(rate, latest / (b - a), max(alpha, 1))
        if rate + error < _SLOWEST:
            doubt = f"their means fall at the rate α = {rate:.2f} ± {error:.2f}"
    return max(alpha, _SLOWEST), doubt


def _last_mean(means: Floats, errors: Floats, alpha: float) -> tuple[float, float]:
    """The size of the last mean and its error, from the last few levels, each carried to the last.

    One small mean can be luck, or a change of sign. One large one can be noise: the deepest levels
    have few draws, and if noise called for another level, that would have fewer still.
    """
    carried = 2.0 ** (-alpha * np.arange(min(len(means), VOTERS)))
    means, errors = means[::-1][:VOTERS] * carried, errors[::-1][:VOTERS] * carried
    if not errors.all():
        return float(np.abs(means).max()), 0.0
    surely, weights = float((np.abs(means) - 2 * errors).max()), (errors.min() / errors) ** 2
    pooled = abs(float(means @ weights / weights.sum()))
    return max(surely, pooled), float(errors.min() / math.sqrt(weights.sum()))


def _sum_of_two_orders(means: Floats, errors: Floats) -> tuple[float, float]:
    """The size that the later means add up to, and its error, if they are a·h + b·√h.

    A rough coefficient adds the second term. If the two have opposite signs, the means vanish for
    a level or two just where the bias is at its peak.
    """
    ratios = 2.0 ** -np.array([1.0, 0.5])
    terms = ratios ** np.arange(1 - len(means), 1)[:, None]
    weights = (ratios / (1 - ratios)) @ np.linalg.pinv(terms / errors[:, None])
    return abs(float(weights @ (means / errors))), float(np.linalg.norm(weights))


def _of_output(means: Floats, errors: Floats, beta: float) -> tuple[float, float, str]:
    alpha, doubt = _rate(means, errors, beta)
    size, noise = (
        each / (2 ** min(alpha, _FASTEST) - 1) for each in _last_mean(means, errors, alpha)
    )
    if beta < _ROUGH and len(means) >= _MIXED and errors.all():
        mixed, error = _sum_of_two_orders(means[-_MIXED:], errors[-_MIXED:])
        # Its noise seldom hides a bias that the first estimate misses too, so it counts half.
        size, noise = max(size, mixed), max(noise, error / 2)
    return size, noise, doubt


def bias_of(pilot: Pilot) -> Bias:
    """While the pilot's levels are free to go on."""
    if pilot.depth == pilot.last:
        return Bias(np.zeros(1))
    (means, errors), rates = _table(pilot), pilot.rates()
    if rates.beta == math.inf:  # something may yet show on a finer mesh
        return Bias(
            np.abs(means[-1]), 0.0, "the levels do not differ yet" * pilot.can_look_further()
        )
    known = pilot.problem.known
    beta = min(rates.beta, known.variance_rate or math.inf, known.best_rate)
    found = [_of_output(*each, beta) for each in zip(means.T, errors.T, strict=True)]
    sizes, noises, doubts = zip(*found, strict=True)
    bias = Bias(np.array(sizes), max(noises), doubts[int(np.argmax(sizes))])
    if pilot.knows_rate:  # which counts unless the levels plainly have not begun to fall
        is_slow = rates.beta + rates.beta_error < min(FLAT, known.variance_rate or 0)
    else:
        is_slow = rates.beta - 2 * rates.beta_error < _SLOWEST_BETA
    if not is_slow:
        return bias
    doubt = f"their variances fall at the rate β = {rates.beta:.2f} ± {rates.beta_error:.2f}"
    return bias._replace(doubt=doubt, needs_draws=rates.beta > FLAT and rates.beta_error > FLAT / 2)
