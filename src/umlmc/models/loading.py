"""Find a problem by name: a built-in model, or `file.py:name`."""

import inspect
import sys
import traceback
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from umlmc import models
from umlmc.problems import Problem
from umlmc.sde.problem import PathProblem
from umlmc.support import checks
from umlmc.support.files import read_text


def _from_file(path: Path, name: str) -> Any:
    if not path.is_file():
        raise ValueError(f"problem: there is no file {path}")
    # As for a script, its neighbours can be imported.
    sys.path.insert(0, str(path.parent.resolve()))
    names: dict[str, Any] = {"__name__": "__problem__", "__file__": str(path)}
    try:
        exec(compile(read_text(path), str(path), "exec"), names)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise ValueError(f"{path}{''.join(lines[-1:])}: {type(error).__name__}: {error}") from error
    if name not in names:
        found = ", ".join(key for key, value in names.items() if isinstance(value, Problem))
        raise ValueError(f"problem: {path} defines no {name!r}; its problems: {found or 'none'}")
    return names[name]


def spelled(key: str, names: Collection[str]) -> str:
    """The one of `names` that `key` is, in any letter case; or else `key`."""
    return key if key in names else {name.lower(): name for name in names}.get(key.lower(), key)


def load_problem(name: str, parameters: Mapping[str, Any]) -> Problem:
    """The problem called `name`. If that is a function, it is called with `parameters`.

    If it is an SDE or a model, they replace its own.
    """
    file, colon, attribute = name.rpartition(":")
    if colon:
        found = _from_file(Path(file), attribute)
    elif name.lower().endswith(".py"):
        raise ValueError(f"problem: say which one of the file's to use, as in {name}:name")
    else:
        found = models.BY_NAME[checks.choice("problem", name, models.BY_NAME)]
    if callable(found):
        signature = inspect.signature(found)
        arguments = {spelled(key, signature.parameters): value for key, value in parameters.items()}
        try:
            signature.bind(**arguments)
        except TypeError as error:
            raise ValueError(
                f"{name}: {error}; it takes {', '.join(signature.parameters)}"
            ) from None
        found = found(**arguments)
        if colon and arguments and isinstance(found, Problem):  # so that `resume` can check them
            values = {
                k: float(v) if isinstance(v, int) else v for k, v in sorted(arguments.items())
            }
            found.name = f"{found.name} with {values}".strip()
    elif parameters and isinstance(found, PathProblem):
        found = found.replace(**{spelled(k, found.arguments): v for k, v in parameters.items()})
    elif parameters:
        raise ValueError(
            f"{name} is not a function or an SDE, so it cannot take {', '.join(parameters)}"
        )
    if not isinstance(found, Problem):
        kinds = "an SDE, Differences or Approximations"
        raise ValueError(f"problem: {name} is a {type(found).__name__}, not {kinds}")
    return found
