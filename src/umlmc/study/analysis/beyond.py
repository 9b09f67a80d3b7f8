"""Beyond the paper: what a better scheme, a finer first level and Sobol points each gain.

As in the paper, an estimate is one run of a tuned design, cost is the time steps of every path,
and the tuning is not charged. The last step is `estimate` itself, which pays for its own pilot
and splits its work into batches to get an interval.

A poor tuning can multiply the error, so each point is tuned many times. Its error bar comes from
the scatter between the tunings.
"""

import argparse
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

import umlmc
from umlmc.numerics.jit import Floats
from umlmc.planner.forecast import Goal
from umlmc.planner.overrides import Choices
from umlmc.planner.selection import Planner
from umlmc.problems import Problem
from umlmc.sampling.batches import run_batches
from umlmc.sampling.runner import Runner
from umlmc.study.analysis import cells
from umlmc.study.analysis.references import exact_value
from umlmc.support.files import write_json

COST = 10**6
TUNED_FOR = 10**10  # steps. The pilot of a short run is slight, and hedges against rare draws
TUNINGS = 20  # behind each point, if it has runs enough
STEPS = ("paper", "scheme", "first-level", "sobol", "estimate")
_RANGE = ("rmse_least", "rmse_median", "rmse_most")  # over the tunings
CHOICES = {
    "paper": Choices("random", "single", first_level=0),
    "scheme": Choices("random", "single", first_level=0),
    "first-level": Choices("random", "single"),
    "sobol": Choices("sobol", "single"),
}


def single_runs(
    problem: Problem, choices: Choices, cost: float, runs: int, rng: Generator
) -> tuple[Floats, float, int]:
    """Independent estimates of about `cost` each, their mean cost, and their first level."""
    with Runner(problem, rng, workers=1) as runner:
        # Tuning for many batches of this size gives each batch the design that is wanted.
        batches = math.ceil(TUNED_FOR / cost)
        planner = Planner(runner, replace(choices, batches=batches), batches * cost)
        planner.aim()
        design = planner.forecaster(planner.method).meet(Goal(None, 1.1 * cost, 1)).design
        outputs = list(run_batches(runner, planner.survey, design, runs, planner.method.sobol))
    estimates = np.concatenate([output.estimates[0] for output in outputs])
    return estimates, sum(output.cost for output in outputs) / runs, design.kept[0]


def _tunings(
    problem: Problem, step: str, budget: int, runs: int, rng: Generator
) -> list[tuple[Floats, float, int]]:
    """What `single_runs` gives, for each of several pilots. Every `estimate` has its own."""
    if step == "estimate":
        results = (umlmc.estimate(problem, budget=budget, rng=rng, workers=1) for _ in range(runs))
        return [(np.array([each.mean]), each.cost, each.levels[0].level) for each in results]
    count = min(TUNINGS, max(runs // 2, 1))
    return [single_runs(problem, CHOICES[step], budget, runs // count, rng) for _ in range(count)]


def measure(model: str, runs: int, seed: int) -> Iterator[cells.Row]:
    """Every step at COST, and the first and the Sobol step at other costs too."""
    build, exact = umlmc.models.BY_NAME[model], exact_value(model, {})
    rng = np.random.default_rng([seed, *model.encode()])
    plans = [(step, COST, max(runs // 4, 2) if step == "estimate" else runs) for step in STEPS]
    for step in ("paper", "sobol"):
        plans += [(step, COST // 100, runs), (step, COST // 10, runs), (step, 10 * COST, runs // 5)]
    for step, budget, size in (plan for plan in plans if plan[2]):
        problem: Problem = build()
        if step == "paper" and model in ("cir", "heston"):
            problem = build(negative_root="pay-zero")
        elif step not in ("paper", "estimate"):
            problem = problem.sharpened() or problem
        estimates, costs, firsts = zip(*_tunings(problem, step, budget, size, rng), strict=True)
        errors, cost = np.array(estimates) - exact, float(np.mean(costs))
        squares = np.mean(errors**2, axis=1)  # of each tuning
        spread = float(np.std(squares, ddof=1)) if len(squares) > 1 else math.inf
        yield {
            "model": model,
            "step": step,
            "budget": budget,
            "cost": cost,
            "replications": errors.size,
            "tunings": len(squares),
            "first_level": int(np.median(firsts)),
            "rmse": float(squares.mean()) ** 0.5,
            **dict(zip(_RANGE, np.quantile(squares**0.5, [0, 0.5, 1]).tolist(), strict=True)),
            "ire": cost * float(squares.mean()),
            "ire_error": cost * spread / len(squares) ** 0.5,
            "mean_z": float(errors.mean() / errors.std()) * errors.size**0.5,
        }


def origin(model: str, runs: int, seed: int) -> dict[str, Any]:
    """All that decides what `measure` gives, with a miniature of it for the code."""
    probe = [[row["cost"], row["rmse"]] for row in measure(model, 2, seed)]
    return {"runs": runs, "seed": seed, "probe": probe}


def headline(steps: list[cells.Row], measured: list[cells.Row]) -> Iterator[cells.Row]:
    """The gains over the best of the paper's estimators as `measured` here, with 95% intervals."""
    for row in steps:
        if row["step"] in ("sobol", "estimate") and row["budget"] == COST:
            own = (cell for cell in measured if cell["model"] == row["model"])
            best = min(own, key=lambda cell: (-cell["n"], cell["ire"]))
            of_best = math.log(best["ire_high"] / best["ire_low"]) / 2
            gain = best["ire"] / row["ire"]
            factor = math.exp(math.hypot(of_best, 2 * row["ire_error"] / row["ire"]))
            yield {
                **{key: row[key] for key in ("model", "step", "cost", "replications", "ire")},
                "best_cell": f"{best['estimator']}/{best['scheme']}",
                "best_ire": best["ire"],
                "gain": gain,
                "gain_low": gain / factor,
                "gain_high": gain * factor,
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    one = commands.add_parser("measure")
    one.add_argument("model", choices=umlmc.models.BY_NAME)
    for name in ("output", "origin"):
        one.add_argument(name, type=Path)
    for name in ("--runs", "--seed"):
        one.add_argument(name, type=int, required=True)
    every = commands.add_parser("join")
    for name in ("headline", "steps", "cells"):
        every.add_argument(name, type=Path)
    every.add_argument("parts", type=Path, nargs="+")
    arguments = parser.parse_args()
    if arguments.command == "measure":
        given = (arguments.model, arguments.runs, arguments.seed)
        cells.write_csv(arguments.output, measure(*given))
        write_json(arguments.origin, origin(*given))
    else:
        steps = [row for part in arguments.parts for row in cells.read_csv(part)]
        cells.write_csv(arguments.steps, steps)
        cells.write_csv(arguments.headline, headline(steps, cells.read_csv(arguments.cells)))


if __name__ == "__main__":
    main()
