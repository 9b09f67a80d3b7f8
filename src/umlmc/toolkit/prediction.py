"""Theorem 7's variance and the expected cost of a design, for the moments that a pilot found."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from umlmc.method import theory
from umlmc.method.estimators import Design, listed
from umlmc.problems import Problem
from umlmc.sampling.runner import Runner, Seed
from umlmc.toolkit.moments import TERMS, LevelMoments
from umlmc.toolkit.piloted import Piloted
from umlmc.toolkit.pilots import BATCHES

_STREAM = int.from_bytes(b"predict")


class Prediction(NamedTuple):
    """What one run of a design will give.

    Each is a float, or an array with an axis for the designs if a list was given, and then one for
    the outputs if there are several. The cost is the same for all outputs, and has no such axis.

    Attributes:
        variance: Of the estimate, by Theorem 7. It is infinite if the tail of the levels falls as
            fast as their mean squares do.
        cost: The mean cost. It is infinite if the tail falls no faster than the cost grows.
        ire: The inverse relative efficiency: the mean cost times the mean squared error.
        ire_error: The standard error that the pilot leaves in `ire`.
        bias: Zero, except under the scheme "mlmc".

    Example:
        >>> design = umlmc.Design("single", umlmc.LevelDistribution(), n=1000)
        >>> umlmc.predict(umlmc.models.gbm(), design, rng=1).bias
        0.0
    """

    variance: Any
    cost: Any
    ire: Any
    ire_error: Any
    bias: Any


def from_moments(
    design: Design, problem: Problem, known: LevelMoments, jackknife: Sequence[LevelMoments]
) -> Prediction:
    """For one output. Each of `jackknife` leaves out one of the batches behind `known`."""
    moments, cost = known.of(design), theory.expected_cost(design, problem)
    variance, bias = theory.variance(design, moments), theory.bias(design, moments) + 0.0
    before, last = (known.variances + known.means**2)[TERMS - 2 : TERMS]
    growth = 2 ** (design.distribution.tail_exponent + 1e-9)
    if design.scheme != "mlmc" and last * growth >= before > 0:
        variance = math.inf
    if math.inf in (variance, cost):
        return Prediction(variance, cost, math.inf, 0.0, bias)
    squares = [theory.mean_squared_error(design, each.of(design)) for each in jackknife]
    error = float(np.std(squares)) * math.sqrt(len(squares) - 1)
    return Prediction(variance, cost, cost * (variance + bias**2), cost * error, bias)


def _of_all_outputs(designs: list[Design], piloted: Piloted) -> dict[Design, Prediction]:
    problem, by_output = piloted.problem, []
    for output in np.ndindex(problem.shape):
        known = piloted.moments(output)
        jackknife = [piloted.moments(output, without) for without in range(BATCHES)]
        by_output.append([from_moments(design, problem, known, jackknife) for design in designs])
    if not problem.shape:
        return dict(zip(designs, by_output[0], strict=True))
    return {
        design: Prediction(*np.transpose(outputs))._replace(cost=outputs[0].cost)
        for design, outputs in zip(designs, zip(*by_output, strict=True), strict=True)
    }


def predict(
    problem: Problem,
    design: Design | Sequence[Design],
    *,
    rng: Seed = None,
    pilot_cost: float | None = None,
) -> Prediction:
    """The variance, cost and efficiency of a run, by the paper's Theorem 7, without making one.

    A pilot measures the levels' moments. Past its last level, they are taken to go on falling at
    the rate of its last four.

    Args:
        problem: An `SDE`, a model, `Approximations` or `Differences`.
        design: A `Design`, or a list of them. Those on the same levels share one pilot.
        rng: A seed or a NumPy generator.
        pilot_cost: As for `tune`. Four times as much halves the `ire_error`.

    Returns:
        A `Prediction`, with `variance`, `cost` and `ire`.

    Example:
        >>> problem = umlmc.models.gbm()
        >>> design = umlmc.tune(problem, n=10**6, rng=1)
        >>> print(f"{umlmc.predict(problem, design, rng=1).ire:.3f}")  # the paper has 0.0271
        0.027
    """
    with Runner(problem, rng, stream=_STREAM) as runner:
        generator, designs = runner.generator(), listed(design, problem)
    found: dict[Design, Prediction] = {}
    for kept in dict.fromkeys(each.kept for each in designs):
        alike = [each for each in designs if each.kept == kept]
        coupled = any(each.coupled for each in alike)
        found |= _of_all_outputs(alike, Piloted(problem, kept, coupled, pilot_cost, generator))
    if isinstance(design, Design):
        return found[design]
    return Prediction(*map(np.array, zip(*(found[each] for each in designs), strict=True)))
