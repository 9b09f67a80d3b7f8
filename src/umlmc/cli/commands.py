"""What the commands `estimate`, `quantile`, `diagnose` and `paths` do."""

import argparse
import io
import json
import re
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

import umlmc
from umlmc.cli.arguments import OVERRIDES
from umlmc.cli.settings import meaning, problem_with
from umlmc.models.loading import spelled
from umlmc.solvers.cautions import INTERRUPTED
from umlmc.support import checks
from umlmc.support.figures import new_figure
from umlmc.support.files import partial_of, write_atomically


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


def _check_plot(path: Path | None) -> None:
    _check_writable("--plot", path)
    if path:
        checks.choice("the extension of --plot", path.suffix[1:], ("png", "pdf", "svg"))
        new_figure(1, 1)  # Matplotlib may be missing


def _estimate(problem: Any, given: argparse.Namespace) -> int:
    options = _options(given, "tol", "rtol", "budget", "workers")
    if given.biased:
        unused = [name for name in OVERRIDES if name not in ("points", "first_level")]
        _refuse(given, ["plan", "budget", *unused], "--biased makes its own plan, to a tolerance")
    if given.plan:
        _refuse(given, ["json", "save", "resume", "max_cost", "plot"], "--plan makes no run")
        print(umlmc.plan(problem, rng=given.seed, **options))
        return 0
    _check_writable("--save", given.save)
    _check_plot(given.plot)
    if given.plot and given.plot in (given.save, given.resume):
        raise ValueError(f"--plot would overwrite the result in {given.plot}; give it its own file")
    resume = umlmc.Result.load(given.resume) if given.resume else None
    solve: Any = umlmc.biased_mlmc if given.biased else umlmc.estimate
    try:
        result = solve(problem, rng=given.seed, max_cost=given.max_cost, resume=resume, **options)
    except umlmc.SlowDecayError as error:
        raise ValueError(f"{error} From the shell, add --biased for biased_mlmc.") from None
    try:
        _show(result, given.json)
    finally:  # a closed pipe must not lose the result
        if given.save:
            result.save(given.save)
    if given.plot:
        result.plot().savefig(given.plot, dpi=150)
    return 130 if INTERRUPTED in result.warnings else 0


def _quantile(problem: Any, given: argparse.Namespace) -> int:
    options = _options(given, "tol", "rtol", "max_cost", "workers")
    probability = meaning(given.probability)
    _show(umlmc.quantile(problem, probability, rng=given.seed, **options), given.json)
    return 0


def _diagnose(problem: Any, given: argparse.Namespace) -> int:
    _check_plot(given.plot)
    diagnosis = umlmc.diagnose(
        problem, depth=given.depth, draws=given.draws, rng=given.seed, workers=given.workers
    )
    print(diagnosis)
    if given.plot:
        diagnosis.plot().savefig(given.plot, dpi=150)
    return 0


def _as_csv(paths: Any) -> bytes:
    """A line for each path and time, until the path is absorbed."""
    states = np.atleast_3d(paths.states)
    path, time = np.nonzero(paths.times <= paths.exit_times[:, None])
    names = [f"x[{k}]" for k in range(states.shape[2])] if paths.states.ndim == 3 else ["x"]
    table, text = np.column_stack([path, paths.times[time], states[path, time]]), io.BytesIO()
    np.savetxt(text, table, "%.15g", ",", header=",".join(["path", "t", *names]), comments="")
    return text.getvalue()


def _paths(problem: Any, given: argparse.Namespace) -> int:
    _check_writable("--save", given.save)
    _check_plot(given.plot)
    if not (given.plot or given.save) or given.plot == given.save:
        raise ValueError("give --plot FILE to draw the paths, or --save FILE, or a file for each")
    sizes = {name: vars(given)[name] for name in ("paths", "steps")}
    sizes = {name: value for name, value in sizes.items() if value is not None}
    paths = umlmc.sample_paths(problem, rng=given.seed, **sizes)
    if given.save:
        write_atomically(given.save, _as_csv(paths))
    if given.plot:
        paths.plot().savefig(given.plot, dpi=150)
    print(paths)
    return 0


_COMMANDS = {"estimate": _estimate, "quantile": _quantile, "diagnose": _diagnose, "paths": _paths}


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
            return _COMMANDS[given.command](problem, given)
        except (ValueError, OSError, ImportError, umlmc.WorkLimitError) as error:
            print(f"umlmc: error: {' '.join(str(error).split())}", file=sys.stderr)
            return 2
