"""What the text of `--set NAME=VALUE` means.

A model or an SDE gets the plain meaning: a number, a list, a truth value or None. A function of the
user's may parse the text itself, so it is offered each reading in turn, the likeliest first.
"""

import inspect
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, product
from types import CodeType
from typing import Any

import numpy as np

from umlmc import models
from umlmc.models import loading
from umlmc.problems import Problem

_SYNTAX = "Write a number as 0.25 or 1/4, a list as 0.25,0.5,1 and a matrix as [[1,0],[0,1]]"
_WORDS = {"true": True, "false": False, "none": None}
_SWITCHES = {"yes": True, "y": True, "on": True, "no": False, "n": False, "off": False}
_MOST_ATTEMPTS = 16  # calls of a user's function, each of which may compile an SDE
_INNERMOST_LIST = re.compile(r"[\[(]([^\[\]()]*)[\])]")


def _number(text: str) -> int | float:
    """As Python writes it, or as a fraction or a percentage. Anything else raises ValueError."""
    text = text.strip().replace("−", "-")
    if text.endswith("%"):
        return float(text[:-1]) / 100
    top, slash, bottom = text.partition("/")
    if slash and float(bottom) != 0:
        return float(top) / float(bottom)
    try:
        return int(text)
    except ValueError:
        return float(text)


def _numbers(text: str) -> list[int | float]:
    """With one kind of separator, as 0,25;0,5 would otherwise be four numbers."""
    separator = next((mark for mark in ";," if mark in text), None)
    return [_number(part) for part in text.split(separator) if part.strip()]


def meaning(text: str) -> Any:
    """A number, a list or matrix of them, True, False or None; or else the text."""
    bare = text.strip()
    if len(bare) > 1 and bare[0] == bare[-1] and bare[0] in "'\"":  # Windows keeps single quotes
        return meaning(bare[1:-1])
    if bare.lower() in _WORDS:
        return _WORDS[bare.lower()]
    try:
        rows = _INNERMOST_LIST.findall(bare)
        around = _INNERMOST_LIST.sub("", bare).replace(",", "").replace(" ", "")
        if rows and around in ("[]", "()"):
            return [_numbers(row) for row in rows]
        if len(rows) == 1 and not around:
            return _numbers(rows[0])
        numbers = _numbers(bare)
    except ValueError:
        return text
    if len(numbers) == 1 and "," not in bare:
        return numbers[0]
    return numbers or text


def _constants(value: Any) -> Iterator[Any]:
    """Those of some code, and of the functions and tuples in it."""
    if isinstance(value, CodeType):
        value = value.co_consts
    if isinstance(value, tuple | frozenset):
        for each in value:
            yield from _constants(each)
    else:
        yield value


def _readings(function: Callable[..., Any], name: str, text: str) -> list[Any]:
    """What `function` may want for its argument `name`, the likeliest first."""
    parameter = inspect.signature(function).parameters.get(name)
    default, annotation = (parameter.default, parameter.annotation) if parameter else (None, None)
    value = meaning(text)
    wants_text = isinstance(default, str) or annotation in (str, "str")
    wants_list = isinstance(default, list | tuple | np.ndarray)
    if re.fullmatch(r"[^/%−]*", text) and type(value) in (int, float):
        return [value, text] if wants_text else [value, [value]] if wants_list else [value]
    # A function that tests `put == "True"` would silently misread the truth value.
    if wants_text or text in _constants(getattr(function, "__code__", None)):
        return [text] if value == text else [text, value]
    if isinstance(value, str) and (isinstance(default, bool) or annotation in (bool, "bool")):
        if value.strip().lower() not in _SWITCHES:
            raise ValueError(f"--set {name}={text}: {name} is true or false")
        return [_SWITCHES[value.strip().lower()], text]
    return [text] if value == text else [value, text]


def _draws(problem: Problem) -> bool:
    """A sampler may not look at its arguments until it is called."""
    try:
        problem.sample((-1, 0), 2, np.random.default_rng(0))
    except Exception:
        return False
    return True


def _from_function(
    function: Callable[..., Any], name: str, texts: dict[str, str]
) -> tuple[Problem, dict[str, Any]]:
    """The problem by the first readings that work, and those. If none does, by the likeliest."""
    readings = product(*(_readings(function, key, text) for key, text in texts.items()))
    attempts = [dict(zip(texts, each, strict=True)) for each in islice(readings, _MOST_ATTEMPTS)]
    if len(attempts) > 1:
        made = []
        for values in attempts:
            with suppress(Exception):
                made.append((loading.made(function, name, values), values))
                if _draws(made[-1][0]):
                    return made[-1]
        if made:  # the run will say what is wrong, unless it never draws that level
            return made[0]
    return loading.made(function, name, attempts[0]), attempts[0]


def _mind_decimal_commas(texts: dict[str, str], values: dict[str, Any]) -> None:
    for name, text in texts.items():
        # The length of x0 is checked, so it cannot be misread.
        if name != "x0" and isinstance(values[name], list) and re.fullmatch(r"-?\d+,\d+", text):
            warnings.warn(
                f"--set {name}={text} is read as two numbers. For one, write "
                f"{text.replace(',', '.')}; for two and no warning, write [{text}].",
                stacklevel=1,
            )


def problem_with(name: str, settings: Sequence[tuple[str, str]]) -> Problem:
    """The problem called `name`, with each setting's text read as that problem needs it."""
    found, texts = loading.find(name), dict[str, str]()
    for typed, text in settings:
        key = loading.spelled(typed, loading.arguments_of(found))
        if texts.get(key, text) != text:
            warnings.warn(f"--set {key}={text} replaces {key}={texts[key]}.", stacklevel=1)
        texts[key] = text
    values = {key: meaning(text) for key, text in texts.items()}
    try:
        if callable(found) and found not in models.ON_COMMAND_LINE.values():
            problem, values = _from_function(found, name, texts)
        else:
            problem = loading.made(found, name, values)
    except ValueError as error:
        for key, text in texts.items():
            numeric = any(map(str.isdigit, text)) and not isinstance(values[key], int | float)
            if numeric and str(error).startswith(key):
                raise ValueError(f"--set {key}={text}: {error}. {_SYNTAX}") from None
        raise
    _mind_decimal_commas(texts, values)
    return problem
