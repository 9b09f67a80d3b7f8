"""What `umlmc estimate`, `umlmc quantile` and `umlmc diagnose` do."""

import argparse
import json
import re
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import umlmc
from umlmc.cli.arguments import OVERRIDES
from umlmc.cli.settings import meaning, problem_with
from umlmc.models.loading import spelled
from umlmc.solvers.cautions import INTERRUPTED
from umlmc.support import checks
from umlmc.support.figures import new_figure
from umlmc.support.files import partial_of


def _check_writable(option: str, path: Path | None) -> None:
    """Fail before the work, and not after it. Only writing shows whether a folder allows it."""
    if path is None:
        return
    try:
        if not path.parent.is_dir():
            raise ValueError(f"{option}: the folder of {path} does not exist")
        if path.exists() and not path.is_file():
            raise ValueError(f"{option}: {path} is a folder or a device, and not a file")
        if option == "--plot" and path.exists():  # a plot is written in place
            path.open("ab").close()
        else:
            partial_of(path).touch()
            partial_of(path).unlink()
    except OSError as error:
        raise ValueError(f"{option}: {path} cannot be written ({error.strerror})") from None


def _gradient(problem: Any, lists: list[str]) -> Any:
    if not hasattr(problem, "gradient"):
        raise ValueError("--gradient needs a model or an SDE")
    names = re.findall(r"[^\s,;\[\]'\"]+", " ".join(lists))
    return problem.gradient(*(spelled(name, problem.arguments) for name in names))


def _options(given: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of `names` and of the overrides that were given."""
    options = {name: getattr(given, name) for name in (*OVERRIDES, *names)}
    return {name: value for name, value in options.items() if value is not None}


def _refuse(given: argparse.Namespace, names: Iterable[str], reason: str) -> None:
    for name in names:
        if getattr(given, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} would have no effect, because {reason}")


def _show(result: Any, as_json: bool) -> None:
    print(json.dumps(result.to_dict(), default=lambda array: array.tolist()) if as_json else result)


def _estimate(problem: Any, given: argparse.Namespace) -> int:
    options = _options(given, "tol", "rtol", "budget", "workers")
    if given.plan:
        _refuse(given, ["json", "save", "resume", "max_cost"], "--plan makes no run")
        print(umlmc.plan(problem, rng=given.seed, **options))
        return 0
    _check_writable("--save", given.save)
    resume = umlmc.Result.load(given.resume) if given.resume else None
    result = umlmc.estimate(
        problem, rng=given.seed, max_cost=given.max_cost, resume=resume, **options
    )
    try:
        _show(result, given.json)
    finally:  # a closed pipe must not lose the result
        if given.save:
            result.save(given.save)
    return 130 if INTERRUPTED in result.warnings else 0


def _quantile(problem: Any, given: argparse.Namespace) -> int:
    options = _options(given, "tol", "rtol", "max_cost", "workers")
    probability = meaning(given.probability)
    _show(umlmc.quantile(problem, probability, rng=given.seed, **options), given.json)
    return 0


def _diagnose(problem: Any, given: argparse.Namespace) -> int:
    _check_writable("--plot", given.plot)
    if given.plot:
        checks.choice("the extension of --plot", given.plot.suffix[1:], ("png", "pdf", "svg"))
        new_figure(1, 1)  # Matplotlib may be missing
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
            problem = problem_with(given.problem, given.set)
            if getattr(given, "gradient", None) is not None:
                problem = _gradient(problem, given.gradient)
            commands = {"estimate": _estimate, "quantile": _quantile, "diagnose": _diagnose}
            return commands[given.command](problem, given)
        except (ValueError, OSError, ImportError, umlmc.WorkLimitError) as error:
            print(f"umlmc: error: {' '.join(str(error).split())}", file=sys.stderr)
            return 2
