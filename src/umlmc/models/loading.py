"""Find a problem by name: a built-in model, or `file.py:name`."""

import inspect
import sys
import tokenize
import traceback
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from umlmc import models
from umlmc.problems import Problem
from umlmc.sde.problem import PathProblem
from umlmc.support import checks


def _source(path: Path) -> str:
    """As Python itself reads it: UTF-8, unless it declares another encoding."""
    try:
        with tokenize.open(path) as file:
            return file.read()
    except (SyntaxError, UnicodeDecodeError):
        raise ValueError(f"problem: {path} is not UTF-8 text; save it again as UTF-8") from None


def _from_file(path: Path, name: str) -> Any:
    if not path.is_file():
        raise ValueError(f"problem: there is no file {path}")
    source = _source(path)
    # As for a script, its neighbours can be imported.
    sys.path.insert(0, str(path.parent.resolve()))
    names: dict[str, Any] = {"__name__": "__problem__", "__file__": str(path)}
    try:
        exec(compile(source, str(path), "exec"), names)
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


def find(name: str) -> Any:
    """What `name` stands for: a problem, or a function that makes one."""
    file, colon, attribute = name.rpartition(":")
    if colon:
        return _from_file(Path(file), attribute)
    if name.lower().endswith(".py"):
        raise ValueError(f"problem: say which one of the file's to use, as in {name}:name")
    return models.ON_COMMAND_LINE[checks.choice("problem", name, models.ON_COMMAND_LINE)]


def arguments_of(found: Any) -> list[str]:
    """The names that may be set. An SDE can be given a named payoff that it was not made with."""
    if callable(found):
        return list(inspect.signature(found).parameters)
    if isinstance(found, PathProblem):
        return ["payoff", "strike", "barrier", "rate", *found.arguments]
    return []


def _called(function: Callable[..., Any], name: str, arguments: dict[str, Any]) -> Any:
    signature = inspect.signature(function)
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise ValueError(f"{name}: {error}; it takes {', '.join(signature.parameters)}") from None
    problem = function(**arguments)
    if ":" in name and arguments and isinstance(problem, Problem):  # so that `resume` can check
        values = {k: float(v) if isinstance(v, int) else v for k, v in sorted(arguments.items())}
        problem.name = f"{problem.name} with {values}".strip()
    return problem


def made(found: Any, name: str, parameters: Mapping[str, Any]) -> Problem:
    """A function is called with `parameters`. In an SDE or a model, they replace its own."""
    arguments = {spelled(key, arguments_of(found)): value for key, value in parameters.items()}
    if callable(found):
        found = _called(found, name, arguments)
    elif arguments and isinstance(found, PathProblem):
        found = found.replace(**arguments)
    elif arguments:
        raise ValueError(
            f"{name} is not a function or an SDE, so it cannot take {', '.join(arguments)}"
        )
    if not isinstance(found, Problem):
        kinds = "an SDE, Differences or Approximations"
        raise ValueError(f"problem: {name} is a {type(found).__name__}, not {kinds}")
    return found


def load_problem(name: str, parameters: Mapping[str, Any]) -> Problem:
    """The problem called `name`, with these `parameters`."""
    return made(find(name), name, parameters)
