"""`diagnose`: the level statistics of a problem, and whether unbiased estimation can work."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.numerics.rates import decay_rate
from umlmc.planner.pilot import Pilot
from umlmc.problems import Problem
from umlmc.sampling.runner import Runner, Seed
from umlmc.sampling.survey import Survey
from umlmc.solvers.arguments import require_level
from umlmc.solvers.cautions import cautions, telescoping_gap
from umlmc.support import checks
from umlmc.support.figures import new_figure
from umlmc.support.text import Printable, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Printable):
    """Statistics of Δ_ℓ by level (of Y_ℓ at the first), for the output with the most variance.

    Attributes:
        levels: Those measured. The next six have an entry for each.
        draws: How many were made.
        means: Their mean.
        variances: Their variance.
        kurtosis: Their kurtosis, which is 3 for a normal law.
        costs: The cost of one.
        telescoping: The gap between E Δ_ℓ and E Y_ℓ − E Y_(ℓ−1) in standard errors, and NaN for
            `Differences`.
        alpha: |E Δ_ℓ| changes by 2^−alpha a level.
        beta: E Δ_ℓ² changes by 2^−beta.
        gamma: The cost changes by 2^gamma.
        attainable: Whether finite variance can be had at finite expected cost.
        verdict: That, in words.
        warnings: Reasons to doubt it.
    """

    levels: tuple[int, ...]
    draws: tuple[int, ...]
    means: Floats
    variances: Floats
    kurtosis: Floats
    costs: Floats
    telescoping: Floats
    alpha: float
    beta: float
    gamma: float
    attainable: bool
    verdict: str
    warnings: tuple[str, ...]

    def _parts(self) -> tuple[list[str], Table, tuple[str, ...]]:
        rates = f"fitted rates: mean α = {self.alpha:.2f}, variance β = {self.beta:.2f}"
        table = [["level", "draws", "mean", "variance", "kurtosis", "cost", "telescoping"]]
        columns = (self.means, self.variances, self.kurtosis, self.costs, self.telescoping)
        for level, draws, *values, gap in zip(self.levels, self.draws, *columns, strict=True):
            check = "-" if math.isnan(gap) else f"{gap:.1f}"
            table.append([str(level), f"{draws:,}", *(f"{v:.3g}" for v in values), check])
        return [self.verdict, f"{rates}, cost γ = {self.gamma:.2f}"], table, self.warnings

    def plot(self) -> "Figure":
        """Five panels against the level. It needs Matplotlib."""
        figure = new_figure(12, 2.8)
        panels = {
            f"|mean|, α = {self.alpha:.2f}": np.abs(self.means),
            f"variance, β = {self.beta:.2f}": self.variances,
            f"cost, γ = {self.gamma:.2f}": self.costs,
            "kurtosis": self.kurtosis,
            "telescoping gap (standard errors)": self.telescoping,
        }
        for axes, (title, values) in zip(figure.subplots(1, 5), panels.items(), strict=True):
            logarithmic = values is not self.telescoping and (values > 0).any()
            axes.plot(
                self.levels, np.where(values > 0, values, np.nan) if logarithmic else values, "ko-"
            )
            axes.set(xlabel="level", yscale="log" if logarithmic else "linear")
            axes.set_title(title, fontsize="medium")
            axes.set_xticks(self.levels[:: 1 + len(self.levels) // 10])
            axes.grid(alpha=0.3)
        axes.axhline(3, color="grey", linestyle="--")
        return figure


def diagnose(
    problem: Problem,
    *,
    depth: int | None = None,
    draws: int | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Diagnosis:
    """Measure the levels, fit their rates, and say whether an unbiased estimate is attainable.

    Args:
        problem: A model, an `SDE`, a gradient of one, `Approximations` or `Differences`.
        depth: Measure at least to this level, which is at most 20.
        draws: Make at least this many at each level.
        rng: A seed, `SeedSequence` or `Generator`.
        workers: Threads. By default, one for each core.
        executor: A `concurrent.futures` executor, in place of threads.

    Returns:
        A table of the levels, with a verdict.

    Example:
        >>> umlmc.diagnose(umlmc.models.gbm(), rng=1).attainable
        True
    """
    depth = 0 if depth is None else checks.integer("depth", depth, 0, 20)
    least = 0 if draws is None else checks.integer("draws", draws, 2, 1e10)
    with Runner(problem, rng, workers=workers, executor=executor) as runner:
        require_level("depth", depth, problem)
        survey = Survey(runner)
        pilot = Pilot(survey, None, math.inf)
        pilot.deepen(depth)
        while pilot.depth < problem.pace.diagnosis_depth and pilot.can_deepen(
            problem.pace.usual_effort
        ):
            pilot.deepen(pilot.depth + 1)
        pilot.explore()
        pilot.look_closer(math.inf)
        plain = range(pilot.lowest, pilot.depth + 1) if problem.starts_anywhere else ()
        pairs = [*pilot.pairs(), *((-1, level) for level in plain)]
        effort = problem.pace.diagnosis_effort * pilot.unit
        pilot.measure({p: max(least, min(int(effort / problem.cost(p)), 2**18), 32) for p in pairs})
        pilot.deepen(pilot.depth)

    levels = tuple(range(pilot.lowest, pilot.depth + 1))
    terms = [(level - 1 if level > pilot.lowest else -1, level) for level in levels]
    means, rates = np.array([survey.mean(pair) for pair in terms]), pilot.rates()
    believed = pilot.verdict()
    attainable = believed.attainable
    if (last := problem.known.max_level) is not None:
        attainable = True
        verdict = f"Finite variance at finite cost is attainable: the levels end at {last}."
    elif not attainable:
        verdict = believed.refusal(problem)
    elif rates.beta == math.inf:
        verdict = "Finite variance at finite expected cost is attainable: the deep levels vanish."
    else:
        verdict = (
            "Finite variance at finite expected cost is attainable, with any tail exponent between "
            f"{rates.gamma:.2f} and {min(believed.beta, problem.known.best_rate):.2f}."
        )
    notes = cautions(pilot, None)
    if rare := [b for a, b in terms if survey.variance((a, b)) and not pilot.is_resolved((a, b))]:
        notes.append(f"A few large draws make up the variance at levels {rare}; raise draws.")
    return Diagnosis(
        levels=levels,
        draws=tuple(survey.moments[pair].size for pair in terms),
        means=means,
        variances=np.array([survey.variance(pair) for pair in terms]),
        kurtosis=np.array([survey.kurtosis(pair) for pair in terms]),
        costs=np.array([problem.cost(pair) for pair in terms]),
        telescoping=np.array([telescoping_gap(survey, level) for level in levels]),
        alpha=decay_rate(means[1:], last=6),
        beta=rates.beta,
        gamma=rates.gamma,
        attainable=attainable,
        verdict=verdict,
        warnings=tuple(note for note in notes if attainable or "The variance rate" not in note),
    )
