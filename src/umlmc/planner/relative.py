"""Turn a relative tolerance into absolute ones, from the pilot alone, so that no bias comes in."""

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.planner.pilot import Pilot
from umlmc.problems import Levels
from umlmc.sampling.survey import Survey

_WANTED, _LEAST = 16, 4  # standard errors by which the pilot's mean should clear zero, and must
_GROWTH = 3  # of the draws, from one look at the mean to the next
_PATIENCE = 4  # times the pace's most effort, if there is no `tol` to fall back on


def _estimate(survey: Survey, terms: list[Levels]) -> tuple[Floats, Floats]:
    """The size of each output's mean, and its standard error."""
    seen = {pair: survey.moments[pair] for pair in terms}
    variances = (np.maximum(s.variance, survey.hidden(pair)) / s.size for pair, s in seen.items())
    return np.abs(sum(part.mean for part in seen.values())), np.sqrt(sum(variances))


def tolerances(pilot: Pilot, rtol: float, tol: float) -> Floats:
    """For each output, `rtol` times its mean, or `tol` if that is more. `tol` may be 0."""
    survey, problem = pilot.survey, pilot.problem

    def work(pair: Levels) -> float:
        return float(np.sqrt(survey.expected_variance(pair) * problem.cost(pair)))

    most = pilot.unit * (pilot.pace.usual_effort if tol else _PATIENCE * pilot.pace.most_effort)
    while True:
        terms = pilot.terms(pilot.best_start()[1])
        sizes = [survey.moments[pair].size for pair in terms]
        means, errors = _estimate(survey, terms)
        unsure = (means <= _WANTED * errors) & (rtol * (means + 2 * errors) > tol)
        spent = sum(size * problem.cost(pair) for pair, size in zip(terms, sizes, strict=True))
        if not unsure.any() or spent > most:
            break
        # The draws go where the outputs vary most for their size, and not where the largest does.
        scales = np.maximum(rtol * (means + errors), tol)
        survey.units = np.where(scales > 0, scales / scales.max(), 1.0)
        terms = pilot.terms(pilot.best_start()[1])
        before, each = survey.spent, _GROWTH * spent / (sum(map(work, terms)) or 1.0)
        pilot.measure({pair: int(each * work(pair) / problem.cost(pair)) + 1 for pair in terms})
        if survey.spent == before:  # nothing more can be learnt
            break
    if not tol and (zeros := np.flatnonzero(means <= _LEAST * errors)).size:
        k = zeros[0]
        which = f" of output {problem.labels[k] if problem.labels else k}" if problem.shape else ""
        raise ValueError(
            f"the mean{which} cannot be told from zero ({means[k]:.2g} ± {errors[k]:.2g} in "
            "size), so rtol cannot be met; give tol, alone or as well"
        )
    found: Floats = np.maximum(rtol * (means - errors), tol)
    return found
