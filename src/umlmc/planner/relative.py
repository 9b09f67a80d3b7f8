"""Turn a relative tolerance into absolute ones, from the pilot alone, so that no bias comes in."""

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.planner.pilot import Pilot
from umlmc.problems import Levels

_WANTED, _LEAST = 16, 4  # standard errors by which the pilot's mean should clear zero, and must


def tolerances(pilot: Pilot, rtol: float, tol: float) -> Floats:
    """For each output, `rtol` times its mean, or `tol` if that is more. `tol` may be 0."""
    survey, problem = pilot.survey, pilot.problem

    def work(pair: Levels) -> float:
        return float(np.sqrt(survey.variance(pair) * problem.cost(pair)))

    while True:
        terms = pilot.terms(pilot.best_start()[1])
        seen = [survey.moments[pair] for pair in terms]
        means = np.abs(sum(part.mean for part in seen))
        errors = np.sqrt(sum(part.variance / part.size for part in seen))
        unsure = (means <= _WANTED * errors) & (rtol * (means + 2 * errors) > tol)
        spent = sum(part.size * problem.cost(pair) for pair, part in zip(terms, seen, strict=True))
        most = 4 * pilot.pace.most_effort * pilot.unit
        if (
            not unsure.any()
            or spent > most
            or (tol and spent > pilot.pace.usual_effort * pilot.unit)
        ):
            break
        total = sum(map(work, terms))
        pilot.measure(
            {pair: int(3 * spent * work(pair) / total / problem.cost(pair)) + 1 for pair in terms}
        )
    if not tol and (zeros := np.flatnonzero(means <= _LEAST * errors)).size:
        k = zeros[0]
        which = f" of output {problem.labels[k] if problem.labels else k}" if problem.shape else ""
        raise ValueError(
            f"the mean{which} cannot be told from zero ({means[k]:.2g} ± {errors[k]:.2g} in "
            "size), so rtol cannot be met; give tol, alone or as well"
        )
    found: Floats = np.maximum(rtol * (means - errors), tol)
    return found
