"""Copy a function, and the user's functions that it calls, with other values for what they read."""

import builtins
import copy
import random
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"numpy", "scipy", "numba", "umlmc", *sys.stdlib_module_names} - {"__main__"}
_RANDOM = (np.random.Generator, np.random.RandomState, random.Random)


class RandomnessError(ValueError):
    """A function draws random numbers of its own."""


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _is_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LIBRARIES


def _same(thing: Any) -> Any:
    return thing


def rebound(
    function: Any,
    convert: Callable[[Any], Any],
    wrap: Callable[[FunctionType], Any] = _same,
    shadows: Mapping[str, Any] | None = None,
) -> Any:
    """`convert` gets each value that is read, and `wrap` each copy. `shadows` hide built-ins."""
    copies: dict[int, Any] = {}

    def visit(thing: Any, names: set[str]) -> Any:
        thing = getattr(thing, "py_func", thing)  # Numba would have frozen its globals long ago
        if isinstance(thing, partial):
            keywords = {key: visit(value, names) for key, value in thing.keywords.items()}
            return partial(
                visit(thing.func, names), *(visit(a, names) for a in thing.args), **keywords
            )
        if isinstance(thing, MethodType) and _is_users(thing.__func__.__module__):
            return partial(visit(thing.__func__, names), convert(thing.__self__))
        if isinstance(thing, FunctionType) and _is_users(thing.__module__):
            return copies.get(id(thing)) or of_function(thing)
        if isinstance(thing, ModuleType) and _is_users(thing.__name__):
            return of_module(thing, names)
        return convert(thing)

    def of_module(old: ModuleType, names: set[str]) -> ModuleType:
        new = ModuleType(f"copy of {old.__name__}")
        for name in names & vars(old).keys():
            setattr(new, name, visit(getattr(old, name), names - {name}))
        return new

    def of_function(old: FunctionType) -> Any:
        names, cells = _names(old.__code__), tuple(CellType() for _ in old.__closure__ or ())
        scope = {"__builtins__": builtins, "__name__": old.__module__, **(shadows or {})}
        new = FunctionType(old.__code__, scope, old.__name__, None, cells)
        new.__defaults__ = tuple(visit(value, names) for value in old.__defaults__ or ()) or None
        new.__kwdefaults__ = {k: visit(v, names) for k, v in (old.__kwdefaults__ or {}).items()}
        copies[id(old)] = wrap(new)  # before its globals, among which it may be
        for name in names & old.__globals__.keys():
            scope[name] = visit(old.__globals__[name], names)
        for cell, source in zip(cells, old.__closure__ or (), strict=True):
            try:
                content = source.cell_contents
            except ValueError:  # not yet assigned
                continue
            cell.cell_contents = visit(content, names)
        return copies[id(old)]

    if isinstance(getattr(type(function), "__call__", None), FunctionType):  # noqa: B004
        function = function if hasattr(function, "py_func") else function.__call__
    return visit(function, set())


def frozen(function: Any) -> Any:
    """A plain Python copy that nothing can change, and that pickles with all that it reads."""

    def snapshot(thing: Any) -> Any:
        owner = getattr(thing, "__self__", thing)
        if isinstance(owner, _RANDOM) or thing is random or thing is np.random:
            raise RandomnessError
        if isinstance(thing, np.ndarray):
            return thing.copy()
        if not (callable(thing) or isinstance(thing, ModuleType)):
            with suppress(Exception):  # a lock or a file, say, which no coefficient can depend on
                return copy.deepcopy(thing)
        return thing

    def deterministic(copied: FunctionType) -> FunctionType:
        if {"random", "rvs"} & _names(copied.__code__):
            raise RandomnessError
        return copied

    return rebound(function, snapshot, deterministic)
