"""Copy a function, and the user's functions that it calls, with other values for what they read."""

import builtins
import copy
import dis
import random
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from itertools import pairwise
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from umlmc.compiler.holders import is_holder

_LIBRARIES = {"numpy", "scipy", "numba", "pandas", "umlmc", *sys.stdlib_module_names} - {"__main__"}
_RANDOM = (np.random.Generator, np.random.RandomState, random.Random)


class RandomnessError(ValueError):
    """A function draws random numbers of its own."""


def codes(code: CodeType) -> Iterator[CodeType]:
    """With those of the functions that are defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes(constant)


def _names(code: CodeType) -> set[str]:
    return {name for each in codes(code) for name in each.co_names}


@lru_cache(maxsize=256)
def _globals(code: CodeType) -> frozenset[str]:
    """Those of its `_names` that are not only attributes."""
    steps = (step for each in codes(code) for step in dis.get_instructions(each))
    return frozenset(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))


def _is_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LIBRARIES


def is_from_library(function: Any) -> bool:
    """Whether it is NumPy's or SciPy's own, or a method of one of their objects."""
    owner = getattr(function, "__self__", function)
    module = (owner if isinstance(owner, FunctionType) else type(owner)).__module__ or ""
    return not isinstance(owner, np.vectorize) and module.partition(".")[0] in ("numpy", "scipy")


def _same(thing: Any) -> Any:
    return thing


class _Viewed:
    """A user's object, whose attributes pass through `visit` as they are read."""

    def __init__(self, original: Any, visit: Callable[[Any], Any]) -> None:
        self._original, self._visit = original, visit

    def __getattr__(self, name: str) -> Any:
        if isinstance(computed := getattr(type(self._original), name, None), property):
            return self._visit(computed.fget)(self)
        return self._visit(getattr(self._original, name))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._visit(self._original.__call__)(*arguments, **keywords)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and is_holder(type(self._original)):
            return getattr(self, key)
        return self._visit(self._original.__getitem__)(key)


def rebound(
    function: Any,
    convert: Callable[[Any], Any],
    wrap: Callable[[FunctionType], Any] = _same,
    shadows: Mapping[str, Any] | None = None,
    deep: bool = False,
) -> Any:
    """`convert` gets each value that is read, and `wrap` each copy. `shadows` hide built-ins.

    If `deep`, it also looks inside containers and the user's objects, which then lose their types.
    """
    copies: dict[int, Any] = {}

    def visit(thing: Any, names: set[str]) -> Any:
        thing = getattr(thing, "py_func", thing)  # Numba would have frozen its globals long ago
        if isinstance(thing, partial):
            keywords = {key: visit(value, names) for key, value in thing.keywords.items()}
            return partial(
                visit(thing.func, names), *(visit(a, names) for a in thing.args), **keywords
            )
        if isinstance(thing, MethodType) and _is_users(thing.__func__.__module__):
            return partial(visit(thing.__func__, names), inside(thing.__self__, names))
        if isinstance(thing, FunctionType) and _is_users(thing.__module__):
            return copies.get(id(thing)) or of_function(thing)
        if isinstance(thing, ModuleType) and _is_users(thing.__name__):
            return of_module(thing, names)
        return inside(thing, names)

    def inside(thing: Any, names: set[str]) -> Any:
        if (converted := convert(thing)) is not thing or not deep:
            return converted
        if type(thing) in (list, tuple):
            return type(thing)(visit(item, names) for item in thing)
        if type(thing) is dict:
            return {key: visit(item, names) for key, item in thing.items()}
        is_users = _is_users((thing if isinstance(thing, type) else type(thing)).__module__)
        if is_users or isinstance(thing, SimpleNamespace):
            return _Viewed(thing, partial(visit, names=names))
        return thing

    def of_module(old: ModuleType, names: set[str]) -> ModuleType:
        new = ModuleType(f"copy of {old.__name__}")
        for name in names & vars(old).keys():
            setattr(new, name, visit(getattr(old, name), names - {name}))
        return new

    def of_function(old: FunctionType) -> Any:
        names, cells = _names(old.__code__), tuple(CellType() for _ in old.__closure__ or ())
        built_in = {**vars(builtins), **shadows} if shadows else builtins
        scope = {"__builtins__": built_in, "__name__": old.__module__}
        new = FunctionType(old.__code__, scope, old.__name__, None, cells)
        new.__defaults__ = tuple(visit(value, names) for value in old.__defaults__ or ()) or None
        new.__kwdefaults__ = {k: visit(v, names) for k, v in (old.__kwdefaults__ or {}).items()}
        copies[id(old)] = wrap(new)  # before its globals, among which it may be
        for name in _globals(old.__code__) & old.__globals__.keys():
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
        for code in (code for code in codes(copied.__code__) if "random" in code.co_names):
            steps = list(dis.get_instructions(code))
            for owner, step in pairwise(steps):
                is_imported = step.opname.startswith("IMPORT")
                if step.argval == "random" and (is_imported or owner.argval in ("np", "numpy")):
                    raise RandomnessError
        return copied

    return rebound(function, snapshot, deterministic)
