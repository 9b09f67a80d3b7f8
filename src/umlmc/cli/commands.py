"""What `umlmc estimate` and `umlmc diagnose` do."""

import argparse
import json
import sys
import warnings
from pathlib import Path
from typing import Any

import umlmc
from umlmc.cli.arguments import OVERRIDES
from umlmc.models.loading import load_problem, spelled
from umlmc.solvers.cautions import INTERRUPTED
from umlmc.support import checks


def _check_writable(option: str, path: Path | None) -> None:
    """Fail before the work, and not after it."""
    if path is not None and (path.is_dir() or not path.parent.is_dir()):
        raise ValueError(f"{option}: {path} is a folder, or its folder does not exist")


def _gradient(problem: Any, names: str) -> Any:
    if not hasattr(problem, "gradient"):
        raise ValueError("--gradient needs a model or an SDE")
    return problem.gradient(
        *(spelled(name, problem.arguments) for name in names.replace(",", " ").split())
    )


def _estimate(problem: Any, given: argparse.Namespace) -> int:
    options = {
        name: getattr(given, name) for name in (*OVERRIDES, "tol", "rtol", "budget", "workers")
    }
    options = {name: value for name, value in options.items() if value is not None}
    if given.plan:
        if given.json or given.save or given.resume:
            raise ValueError("--plan makes no result, so it takes no --json, --save or --resume")
        print(umlmc.plan(problem, rng=given.seed, **options))
        return 0
    _check_writable("--save", given.save)
    resume = umlmc.Result.load(given.resume) if given.resume else None
    result = umlmc.estimate(
        problem, rng=given.seed, max_cost=given.max_cost, resume=resume, **options
    )
    try:
        print(
            json.dumps(result.to_dict(), default=lambda array: array.tolist())
            if given.json
            else result
        )
    finally:  # a closed pipe must not lose the result
        if given.save:
            result.save(given.save)
    return 130 if INTERRUPTED in result.warnings else 0


def _diagnose(problem: Any, given: argparse.Namespace) -> int:
    _check_writable("--plot", given.plot)
    if given.plot:
        checks.choice("the extension of --plot", given.plot.suffix[1:], ("png", "pdf", "svg"))
    diagnosis = umlmc.diagnose(
        problem, depth=given.depth, draws=given.draws, rng=given.seed, workers=given.workers
    )
    print(diagnosis)
    if given.plot:
        diagnosis.plot().savefig(given.plot, dpi=150)
    return 0


def run(given: argparse.Namespace) -> int:
    """Returns the exit status."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # not every terminal has ± and β
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"umlmc: {message}", file=sys.stderr)
        try:
            if given.seed is not None:
                given.seed = checks.integer("--seed", given.seed)
            problem = load_problem(given.problem, dict(given.set))
            if given.gradient is not None:
                problem = _gradient(problem, given.gradient)
            return (_estimate if given.command == "estimate" else _diagnose)(problem, given)
        except (ValueError, OSError, ImportError, umlmc.WorkLimitError) as error:
            print(f"umlmc: error: {' '.join(str(error).split())}", file=sys.stderr)
            return 2
