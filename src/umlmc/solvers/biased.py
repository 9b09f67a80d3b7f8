"""Giles's adaptive multilevel Monte Carlo (Theorem 1). It is biased, and it works for any β."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from umlmc.numerics.rates import decay_rate
from umlmc.problems import Levels, Problem
from umlmc.sampling.runner import Runner, Seed, WorkLimitError
from umlmc.sampling.survey import Survey
from umlmc.solvers.result import Value, as_value
from umlmc.support import checks
from umlmc.support.text import Printable, Table, duration, with_error

MAX_LEVELS = 30


@dataclass(frozen=True, repr=False, eq=False)
class BiasedResult(Printable):
    """An estimate of E Y_L, for the last level L. `bias` estimates how far that is from E Y."""

    mean: Value
    standard_error: Value
    bias: float
    cost: float
    draws: dict[int, int]  # by level

    def _parts(self) -> tuple[list[str], Table, tuple[str, ...]]:
        pairs = zip(np.ravel(self.mean), np.ravel(self.standard_error), strict=True)
        lines = [f"{with_error(mean, error)} ± {error:.2g}" for mean, error in pairs]
        lines.append(f"BIASED, by an estimated {self.bias:.2g}; cost {self.cost:.3g}")
        rows = [[str(level), f"{size:,}"] for level, size in self.draws.items()]
        return lines, [["level", "draws"], *rows], ()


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

    Half of tol² goes to the variance. Levels are added until the extrapolated bias fits the rest.
    """
    half = checks.number("tol", checks.positive("tol", tol), 1e-100, 1e100) ** 2 / 2
    first = checks.integer("first_level", first_level, 0, 20)
    pairs: list[Levels] = [(-1, first), (first, first + 1), (first + 1, first + 2)]
    wanted = dict.fromkeys(pairs, 256)
    with Runner(problem, rng, workers=workers, executor=executor, max_cost=max_cost) as runner:
        survey = Survey(runner)
        while True:
            survey.measure(wanted)
            for failure in survey.failures.values():
                raise failure
            costs = np.array([problem.cost(pair) for pair in pairs])
            means = np.abs([survey.mean(pair) for pair in pairs])
            variances = np.array([survey.variance(pair) for pair in pairs])
            if not np.isfinite(variances).all():
                raise ValueError("the coarse levels blow up; pass a larger first_level")
            alpha, beta = (min(max(decay_rate(v[1:]), 0.5), 4) for v in (means, variances))
            for term in range(2, len(pairs)):  # few draws can miss a rare event altogether
                variances[term] = max(variances[term], variances[term - 1] / 2 ** (beta + 1))
            optimal = np.sqrt(variances / costs) * np.sqrt(variances * costs).sum() / half
            sizes = np.array([survey.moments[pair].size for pair in pairs])
            missing = float(np.maximum(optimal - sizes, 0) @ costs)
            runner.require(missing, "the run")
            if max_cost is None and (seconds := runner.seconds(missing)) > 86400:
                advice = "relax it, or set max_cost to go ahead"
                raise ValueError(f"this tol would take at least {duration(seconds)}; {advice}")
            # Growing in steps lets the variances settle before most of the work is spent.
            steps = np.minimum(np.ceil(optimal), 16 * sizes)
            wanted = {pair: int(size) for pair, size in zip(pairs, steps, strict=True)}
            if (optimal > 1.01 * sizes).any():
                continue
            # One small mean can be luck, so the level before has a say too.
            bias = max(means[-1], means[-2] / 2**alpha) / (2**alpha - 1)
            if bias**2 <= half:
                break
            if len(pairs) == MAX_LEVELS:
                raise WorkLimitError(f"the bias is still {bias:.2g} after {MAX_LEVELS} levels")
            pairs.append((pairs[-1][1], pairs[-1][1] + 1))
            wanted[pairs[-1]] = 32

    seen = [survey.moments[pair] for pair in pairs]
    return BiasedResult(
        mean=as_value(sum(part.mean for part in seen), problem.shape),
        standard_error=as_value(np.sqrt(sum(p.variance / p.size for p in seen)), problem.shape),
        bias=float(bias),
        cost=runner.spent,
        draws={pair[1]: part.size for pair, part in zip(pairs, seen, strict=True)},
    )
