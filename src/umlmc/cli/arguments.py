"""The command's flags."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

import umlmc

# `models.ON_COMMAND_LINE` would import Numba.
MODELS = ("gbm", "cir", "heston", "modified-gbm", "merton", "bates")
OVERRIDES = {
    "points": (str, "auto, sobol or random"),
    "estimator": (str, "auto, single, independent-sum or coupled-sum"),
    "scheme": (str, "stratified, systematic, residual, iid, poisson or hybrid"),
    "first_level": (float, "the coarsest level used"),
    "tail_exponent": (float, "deep levels get 2^-this of the draws of the level before"),
    "batches": (float, "the least number of batches behind the interval"),
}


class _Once(argparse.Action):
    """argparse lets the last of two values win, which would silently lose the first."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        if getattr(namespace, self.dest) not in (None, values):
            parser.error(f"{flag} is given twice, with different values; give it once")
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def add_argument(self, *names: Any, **options: Any) -> argparse.Action:
        """A flag that is not given is None."""
        options.setdefault("action", _Once)
        options.setdefault("default", None)
        return super().add_argument(*names, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"umlmc: error: {message}\n")


def _number(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name.strip().replace("-", "_"), value


def parser() -> argparse.ArgumentParser:
    whole = _Parser(prog="umlmc", description="Unbiased multilevel Monte Carlo.")
    whole.add_argument("--version", action="version", version=umlmc.__version__)
    commands = whole.add_subparsers(dest="command", required=True)
    estimate = commands.add_parser("estimate", help="estimate a value, with no bias")
    diagnose = commands.add_parser("diagnose", help="tabulate the levels, and judge their decay")
    quantile = commands.add_parser("quantile", help="estimate a quantile, and its shortfall")
    paths = commands.add_parser("paths", help="draw some paths, to look at")
    for command in (estimate, quantile, diagnose, paths):
        command.add_argument("problem", help=f"{', '.join(MODELS)}, or FILE.py:NAME")
        command.add_argument(
            "--set",
            type=_setting,
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help="an argument of the model, the SDE or the function NAME, such as sigma=0.3 or "
            "dates=0.5,1; may be repeated",
        )
        command.add_argument("--seed", type=_number, help="for a reproducible result")
    for command in (estimate, quantile, diagnose):
        command.add_argument("--workers", type=float, help="threads; by default one per core")
    for command in (estimate, diagnose):
        command.add_argument(
            "--gradient",
            action="append",
            metavar="NAMES",
            help="derivatives in these, such as x0,sigma; may be repeated",
        )
    quantile.add_argument("probability", help="of a payoff at most the quantile: 0.995 or 99.5%%")
    for command in (estimate, quantile):
        command.add_argument("--tol", type=float, help="the standard error wanted")
        command.add_argument("--rtol", type=float, help="or that over |mean|, whichever is looser")
        command.add_argument("--max-cost", type=float, help="fail rather than cost more than this")
        command.add_argument("--json", action="store_true", help="print the result as JSON")
        for name, (kind, meaning) in OVERRIDES.items():
            command.add_argument("--" + name.replace("_", "-"), type=kind, help=meaning)
    estimate.add_argument("--budget", type=float, help="the expected cost, in place of --tol")
    estimate.add_argument(
        "--biased", action="store_true", help="use biased_mlmc; --tol then includes the bias"
    )
    estimate.add_argument("--plan", action="store_true", help="show the plan, and do not run it")
    estimate.add_argument("--save", type=Path, metavar="FILE", help="write the result here")
    estimate.add_argument("--resume", type=Path, metavar="FILE", help="continue a saved result")
    diagnose.add_argument("--depth", type=float, help="measure at least to this level")
    diagnose.add_argument("--draws", type=float, help="with at least this many draws a level")
    paths.add_argument("--paths", type=float, help="how many; by default 20")
    paths.add_argument("--steps", type=float, help="in each; by default 1000")
    paths.add_argument("--save", type=Path, metavar="FILE", help="write them here, as CSV")
    for command in (estimate, diagnose, paths):
        command.add_argument(
            "--plot", type=Path, metavar="FILE", help="draw it, as PNG, PDF or SVG"
        )
    return whole
