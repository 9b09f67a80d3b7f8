"""The evidence for the conventions that the paper leaves unstated: what each alternative gives.

A row changes one thing, and gives a limiting IRE, which the paper's stratified column should be
close to. For the single term that is the least possible, (Σ √(var Δ_ℓ · κ_ℓ))². The coupled sum is
tuned as in the experiment.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from umlmc import models
from umlmc.method import theory
from umlmc.method.estimators import Design
from umlmc.numerics.jit import Floats
from umlmc.problems import Levels, Problem
from umlmc.study.analysis import cells, variants
from umlmc.study.analysis.solvable import modified_gbm_moments
from umlmc.study.experiment.measurements import level_statistics, mesh_covariance
from umlmc.study.experiment.settings import Settings
from umlmc.study.experiment.tune import layout
from umlmc.support.files import write_json
from umlmc.toolkit.designs import subsequences, tuned_design
from umlmc.toolkit.moments import TERMS, LevelMoments

_AS_IN_PAPER = {"cir": {"negative_root": "pay-zero"}, "heston": {"negative_root": "pay-zero"}}
ALL_LEVELS = "coupled-sum-all-levels"

Reading = tuple[str, str, dict[str, float]]  # convention, alternative, and the limit by model


def paper_settings(seed: int, pilot_work: float) -> dict[str, Settings]:
    """The paper's experiment, whichever models the configuration has changed or left out."""
    return {
        model: Settings(
            name=model,
            problem=model,
            parameters=_AS_IN_PAPER.get(model, {}),
            head=1 if model == "gbm" else 6,
            tail_exponent=1.5,
            seed=seed,
            pilot_work=pilot_work,
            pilot_depth=12,
            mesh_depth=13,
            subsequence_depth=7,
        )
        for model in models.BY_NAME
    }


def miniature(seed: int) -> dict[str, Settings]:
    """The paper's experiment, small enough for a probe."""
    return {
        model: replace(settings, pilot_depth=7, mesh_depth=5, subsequence_depth=2)
        for model, settings in paper_settings(seed, 2**17).items()
    }


class Charged(Problem):
    """The same draws, with each difference charged `paths` times the steps of its fine path."""

    def __init__(self, problem: Problem, paths: float) -> None:
        self.problem, self.paths = problem, paths
        self.coupling, self.pace = problem.coupling, problem.pace

    def sample(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None = None
    ) -> Floats:
        return self.problem.sample(levels, size, rng, uniforms)

    def cost(self, levels: Levels) -> float:
        return self.paths * 2.0 ** levels[-1] if levels[-1] else 1.0

    def chunk(self, levels: Levels) -> int:
        return self.problem.chunk(levels)


class Piloted:
    """One model with both its pilots, from which any reading is predicted."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.problem = settings, settings.load_problem()
        self.levels = level_statistics(self.problem, settings)
        self.known = LevelMoments.from_pilots(self.levels, mesh_covariance(self.problem, settings))

    def design(self, estimator: str, charged: Problem, kept: Levels = (0,)) -> Design:
        return tuned_design(estimator, kept, charged, self.known, layout(estimator, self.settings))

    def limit(self, estimator: str, charged: Problem, kept: Levels = (0,)) -> float:
        design = self.design(estimator, charged, kept)
        return theory.limiting_ire(design, charged, self.known.of(design))

    def skipping(self) -> float:
        """The limit of the best subsequence, with each difference still charged for both levels."""
        choices = subsequences(0, self.settings.subsequence_depth)
        return min(self.limit(ALL_LEVELS, self.problem, kept) for kept in choices)


def _least(variances: Floats, per_fine_step: float) -> float:
    costs = np.append(1, per_fine_step * 2.0 ** np.arange(1, TERMS))
    return float(np.sqrt(variances[:TERMS] * costs).sum() ** 2)


def single_term(paper: dict[str, Settings]) -> Iterator[Reading]:
    """There are many rows, so their pilots are smaller than the experiment's."""
    paths = dict.fromkeys(paper, 1.5) | {"heston": 2.5}

    def variances(model: str, problem: Problem) -> Floats:
        full = paper[model]
        small = replace(full, pilot_work=full.pilot_work / 8, pilot_depth=full.pilot_depth - 2)
        pilot = level_statistics(problem, small)
        return LevelMoments.from_pilots(pilot, {"covariance": None}).variances

    def limits(**problems: Problem) -> dict[str, float]:
        return {m: _least(variances(m, problem), paths[m]) for m, problem in problems.items()}

    adopted = {model: variances(model, paper[model].load_problem()) for model in paper}
    yield "adopted", "all as adopted", {m: _least(adopted[m], paths[m]) for m in paper}
    yield "cost", "the fine path only", {m: _least(adopted[m], 1) for m in paper}
    yield "cost", "no charge for the antithetic path", {"heston": _least(adopted["heston"], 1.5)}
    for root, name in (("truncate", "√max(v, 0)"), ("reflect", "√|v|")):
        rooted = {m: models.BY_NAME[m](negative_root=root) for m in _AS_IN_PAPER}
        yield "negative root", name, limits(**rooted)
    yield "scheme", "implicit variance", limits(**{m: variants.implicit(m) for m in _AS_IN_PAPER})
    yield "scheme", "log price", limits(heston=variants.log_price())
    for when, name in ((0.5, "midpoint"), (1.0, "right end")):
        exact = modified_gbm_moments(when=when).variances
        yield "time in the drift", name, {"modified-gbm": _least(exact, 1.5)}
    as_printed = models.heston(v0=0.0, negative_root="pay-zero")
    yield "start", "V₀ = 0, as printed", limits(heston=as_printed)


def coupled_sum(piloted: dict[str, Piloted]) -> Iterator[Reading]:
    """The paper's Section 6 makes the last two changes together."""

    def limits(limit: Callable[[Piloted], float]) -> dict[str, float]:
        return {model: limit(each) for model, each in piloted.items()}

    yield "adopted", "all as adopted", limits(lambda m: m.limit(ALL_LEVELS, m.problem))
    fine = limits(lambda m: m.limit(ALL_LEVELS, Charged(m.problem, 1)))
    yield "cost", "the fine path only", fine
    yield "coupled sum", "each path once", limits(lambda m: m.limit("coupled-sum", m.problem))
    yield "coupled sum", "levels skipped", limits(Piloted.skipping)


def table(paper: dict[str, Settings]) -> Iterator[cells.Row]:
    piloted = {model: Piloted(settings) for model, settings in paper.items()}
    blocks = {"single": single_term(paper), ALL_LEVELS: coupled_sum(piloted)}
    for estimator, readings in blocks.items():
        published = {m: cells.published()[m, estimator, "stratified"] for m in paper}
        for convention, name, limits in [
            ("published", "stratified, at n = 10⁶", published),
            *readings,
        ]:
            names = {"convention": convention, "alternative": name}
            yield names | dict.fromkeys(paper) | limits | {"estimator": estimator}


def origin(base: Settings) -> dict[str, Any]:
    """All that decides the table, with a miniature of it for the code."""
    probe = list(table(miniature(base.seed)))
    return {"seed": base.seed, "pilot_work": base.pilot_work, "probe": probe}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", type=Path, help="any model's, for the seed and the effort")
    for name in ("output", "origin"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    given = Settings.read(arguments.settings)
    cells.write_csv(arguments.output, table(paper_settings(given.seed, given.pilot_work)))
    write_json(arguments.origin, origin(given))


if __name__ == "__main__":
    main()
