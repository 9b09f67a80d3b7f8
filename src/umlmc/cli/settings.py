"""What the text of `--set NAME=VALUE` means.

It is a number, a list, a matrix, a truth value or None if it can be read as one, and else text.
Quoted text is always text. A user's function says by an annotation or a default if it wants text.
"""

import inspect
import re
from collections.abc import Sequence
from os import PathLike
from typing import Any, Literal, get_args, get_origin

import numpy as np

from umlmc import models
from umlmc.models import loading
from umlmc.problems import Problem

_SYNTAX = (
    "Write a number as 0.25 or 1/4, a list as 0.25,0.5,1 and a matrix as [[1,0],[0,1]], with no "
    "quotes that the shell would keep"
)
_WORDS = {"true": True, "false": False, "none": None}
_SWITCHES = {"true": True, "yes": True, "y": True, "on": True, "1": True}
_SWITCHES |= {"false": False, "no": False, "n": False, "off": False, "0": False}
_INNERMOST_LIST = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+,\d+([eE][-+]?\d+)? ?%?")
_LEADING_ZERO = re.compile(r"(?<![\d._eE])(?<![eE][-+])0\d")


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


def _numeric(text: str) -> Any:
    """A number, or a list or a matrix of them. Anything else raises ValueError."""
    rows = _INNERMOST_LIST.findall(text)
    around = _INNERMOST_LIST.sub("", text).replace(",", "").replace(" ", "")
    if rows and around in ("[]", "()"):
        return [_numbers(row) for row in rows]
    if len(rows) == 1 and not around:
        return _numbers(rows[0])
    if not (numbers := _numbers(text)):
        raise ValueError("there is no number")
    return numbers[0] if len(numbers) == 1 and "," not in text else numbers


def _in_quotes(text: str) -> str | None:
    bare = text.strip()
    return bare[1:-1] if len(bare) > 1 and bare[0] == bare[-1] and bare[0] in "'\"" else None


def meaning(text: str) -> Any:
    """A number, a list or matrix of them, True, False or None; or else the text."""
    bare = text.strip()
    if (quoted := _in_quotes(text)) is not None:
        return quoted
    if bare.lower() in _WORDS:
        return _WORDS[bare.lower()]
    try:
        value = _numeric(bare)
    except ValueError:
        return text
    if _DECIMAL_COMMA.fullmatch(bare):
        one = bare.replace(",", ".")
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", bare):
            one += f" or {bare.replace(',', '')}"
        raise ValueError(
            f"{bare} is ambiguous. For one number, write {one}; for two, write [{bare}]"
        )
    if _LEADING_ZERO.search(bare):
        raise ValueError(
            f"{bare} is ambiguous, as a number has no leading zero and no separator of thousands. "
            f"Leave those out; or for text, use quotes that the shell keeps, as in '\"{bare}\"'"
        )
    return value


def _kind(parameter: inspect.Parameter) -> type | None:
    """str, bool or list, if the annotation or else the default asks for one of those."""
    annotation, default = parameter.annotation, parameter.default
    if annotation is parameter.empty:
        kinds = {str: str | PathLike, bool: bool, list: list | tuple | np.ndarray}
        return next((kind for kind, types in kinds.items() if isinstance(default, types)), None)
    if get_origin(annotation) is Literal:
        return str if all(isinstance(each, str) for each in get_args(annotation)) else None
    # An annotation may itself be text, so it is read as it is written.
    written = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    written = re.sub(r"\w+\.|Optional\[|\| *None|None *\|", "", written).strip("'\"] ")
    if re.fullmatch(r"str|Path|Literal\[['\"].*", written):
        return str
    if re.fullmatch(r"(list|tuple|sequence|ndarray)(\[.*)?", written, re.IGNORECASE):
        return list
    return bool if written == "bool" else None


def _argument(parameter: inspect.Parameter, text: str) -> Any:
    """What a user's function gets for this parameter."""
    kind, word = _kind(parameter), text.strip().lower()
    if word == "none" and (kind is not str or parameter.default is None):
        return None
    if kind is str:
        return text if _in_quotes(text) is None else _in_quotes(text)
    if kind is bool:
        if word not in _SWITCHES:
            raise ValueError(f"{parameter.name} is true or false")
        return _SWITCHES[word]
    value = meaning(text)
    return [value] if kind is list and isinstance(value, int | float) else value


def _value(found: Any, name: str, text: str) -> Any:
    if callable(found) and found not in models.ON_COMMAND_LINE.values():
        parameter = inspect.signature(found).parameters.get(name)
        return meaning(text) if parameter is None else _argument(parameter, text)
    is_pair = np.shape(getattr(found, "arguments", {}).get(name, 0)) == (2,) and name != "dates"
    if is_pair and _DECIMAL_COMMA.fullmatch(text.strip()):  # it keeps its shape, so it is not one
        return _numbers(text)
    return meaning(text)


def problem_with(name: str, settings: Sequence[tuple[str, str]]) -> Problem:
    """The problem called `name`, with each setting's text read as that problem needs it."""
    found, texts, values = loading.find(name), dict[str, str](), dict[str, Any]()
    for typed, text in settings:
        key = loading.spelled(typed, loading.arguments_of(found))
        if texts.setdefault(key, text) != text:
            raise ValueError(f"--set gives {key} twice, as {texts[key]} and {text}; give it once")
        try:
            values[key] = _value(found, key, text)
        except ValueError as error:
            raise ValueError(f"--set {key}={text}: {error}") from None
    try:
        return loading.made(found, name, values)
    except ValueError as error:
        for key, text in texts.items():
            numeric = any(map(str.isdigit, text)) and not isinstance(values[key], int | float)
            if numeric and str(error).startswith(key):
                raise ValueError(f"--set {key}={text}: {error}. {_SYNTAX}") from None
        raise
