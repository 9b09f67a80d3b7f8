"""The `umlmc` command."""

import argparse
import json
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import umlmc
from umlmc import models
from umlmc.models.loading import load_problem, spelled
from umlmc.solvers.cautions import INTERRUPTED
from umlmc.support import checks

_OVERRIDES = {
    "points": (str, "auto, sobol or random"),
    "estimator": (str, "auto, single, independent-sum or coupled-sum"),
    "scheme": (str, "stratified, systematic, residual, iid, poisson or hybrid"),
    "first_level": (float, "the coarsest level used"),
    "tail_exponent": (float, "deep levels get 2^-this of the draws of the level before"),
    "batches": (float, "the least number of batches behind the interval"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"umlmc: error: {message}\n")


def _number(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    numbers = [_number(part) for part in value.strip("[]() ").split(",") if part.strip()]
    listed = "," in value and not any(isinstance(each, str) for each in numbers)
    return name.strip().replace("-", "_"), numbers if listed else _number(value)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="umlmc", description="Unbiased multilevel Monte Carlo.")
    parser.add_argument("--version", action="version", version=umlmc.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    estimate = commands.add_parser("estimate", help="estimate a value, with no bias")
    diagnose = commands.add_parser("diagnose", help="tabulate the levels, and judge their decay")
    for command in (estimate, diagnose):
        command.add_argument("problem", help=f"{', '.join(models.BY_NAME)}, or FILE.py:NAME")
        command.add_argument(
            "--set",
            type=_setting,
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help="an argument of the model, the SDE or the function NAME, such as sigma=0.3 or "
            "dates=0.5,1; may be repeated",
        )
        command.add_argument(
            "--gradient", metavar="NAMES", help="derivatives in these, such as x0,sigma"
        )
        command.add_argument("--seed", type=_number, help="for a reproducible result")
        command.add_argument("--workers", type=float, help="threads; by default one per core")
    estimate.add_argument("--tol", type=float, help="the standard error wanted")
    estimate.add_argument("--rtol", type=float, help="or that over |mean|, whichever is looser")
    estimate.add_argument("--budget", type=float, help="or the expected cost to spend")
    estimate.add_argument("--max-cost", type=float, help="fail rather than cost more than this")
    estimate.add_argument("--plan", action="store_true", help="show the plan, and do not run it")
    estimate.add_argument("--json", action="store_true", help="print the result as JSON")
    estimate.add_argument("--save", type=Path, metavar="FILE", help="write the result here")
    estimate.add_argument("--resume", type=Path, metavar="FILE", help="continue a saved result")
    for name, (kind, meaning) in _OVERRIDES.items():
        estimate.add_argument("--" + name.replace("_", "-"), type=kind, help=meaning)
    diagnose.add_argument("--depth", type=float, help="measure at least to this level")
    diagnose.add_argument("--draws", type=float, help="with at least this many draws a level")
    diagnose.add_argument("--plot", type=Path, metavar="FILE", help="draw it, as PNG, PDF or SVG")
    return parser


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
        name: getattr(given, name) for name in (*_OVERRIDES, "tol", "rtol", "budget", "workers")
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


def main(arguments: Sequence[str] | None = None) -> int:
    given = _parser().parse_args(arguments)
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
        except KeyboardInterrupt:
            print("umlmc: interrupted before any batch had finished", file=sys.stderr)
            return 130
