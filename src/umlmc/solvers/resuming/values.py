"""A digest of anything that a problem's author wrote, and of all that their functions read.

A function counts only for what it reads: `options.mu`, and not the rest of `options`. What a
function itself writes to, such as a counter or a cache, is state and does not count. A library's
function counts by its name, and a library's object by the data that define it.
"""

import hashlib
import inspect
import math
import sys
from collections import deque
from collections.abc import Mapping
from datetime import date, timedelta
from enum import Enum
from functools import cached_property, lru_cache, partial
from numbers import Number
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from umlmc.solvers.resuming.words import Read, parameters_of, reads_of
from umlmc.support.labels import is_pandas

_CORE = {"numpy", "scipy", "numba", "pandas", "umlmc", *sys.stdlib_module_names} - {"__main__"}
_DEEPEST = 60  # objects, one inside another
_MOST_ENTRIES = 2**24  # of an array. A larger one counts by this many, evenly spread
_MISSING: Any = object()
_MUTATORS = {"append", "appendleft", "add", "clear", "extend", "insert", "setdefault", "update"}
_CALLED = ("__call__", "__getitem__", "__getattr__")
# What defines an object of SciPy's or NumPy's, by the first of these classes that it is. Their
# other attributes change with the release.
_DEFINING = {
    "rv_frozen": ("dist", "args", "kwds"),
    "rv_histogram": ("_histogram", "_hpdf"),
    "rv_generic": ("name", "a", "b", "xk", "pk"),
    "multi_rv_frozen": ("mean", "cov", "loc", "shape", "df", "alpha", "n", "p", "scale"),
    "Mixture": ("components", "weights"),
    "_ProbabilityDistribution": ("_original_parameters", "_dist"),
    "gaussian_kde": ("dataset", "factor", "weights"),
    "_PPolyBase": ("x", "c", "extrapolate"),
    "BSpline": ("t", "c", "k", "extrapolate"),
    "interp1d": ("x", "y", "_kind", "fill_value"),
    "UnivariateSpline": ("_eval_args", "ext"),
    "_BivariateSplineBase": ("tck", "degrees"),
    "RegularGridInterpolator": ("grid", "values", "method", "fill_value"),
    "_Interpolator1D": ("xi", "yi"),
    "SuperLU": ("L", "U"),
    "_spbase": ("shape", "data", "indices", "indptr", "row", "col", "offsets"),
    "poly1d": ("coeffs",),
    "ABCPolyBase": ("coef", "domain", "window"),
}


def digest(description: object) -> str:
    return hashlib.sha256(ascii(description).encode()).hexdigest()[:16]


def _numbers(values: Any) -> str:
    """To 11 digits, since another release of NumPy may round the last few otherwise."""
    array = np.asarray(values)
    flat = array.flat[:: array.size // _MOST_ENTRIES + 1] if array.size > _MOST_ENTRIES else array
    parts = [flat.real, flat.imag] if array.dtype.kind == "c" else flat
    plain = np.array(parts, dtype=np.float64, order="C", ndmin=1)
    plain += 0.0  # −0 is 0
    plain[np.isnan(plain)] = np.nan
    bits = plain.view(np.uint64)
    bits += np.uint64(2**15)
    bits >>= np.uint64(16)
    hashed = hashlib.sha256(repr(array.shape).encode())
    hashed.update(bits.data)
    return hashed.hexdigest()[:16]


_number = lru_cache(maxsize=4096)(_numbers)


def _package(thing: Any) -> str:
    """That of a function, a module or a class."""
    if isinstance(thing, FunctionType):
        name = thing.__globals__.get("__name__")
    elif isinstance(thing, ModuleType):
        name = thing.__name__
    else:
        name = thing.__module__
    return str(name).partition(".")[0]


def _fields(thing: Any) -> dict[str, Any]:
    """An object's own data."""
    for kind in type(thing).__mro__:
        if kind.__name__ in _DEFINING and _package(kind) in _CORE:
            return {name: getattr(thing, name, None) for name in _DEFINING[kind.__name__]}
    slots = (name for kind in type(thing).__mro__ for name in vars(kind).get("__slots__", ()))
    found = {name: getattr(thing, name, None) for name in slots} | getattr(thing, "__dict__", {})
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _attribute(owner: Any, name: str) -> Any:
    """It runs none of the user's code, so a property stands for its value."""
    kind = owner if isinstance(owner, type) else type(owner)
    shared = next((vars(each)[name] for each in kind.__mro__ if name in vars(each)), _MISSING)
    if isinstance(shared, property | cached_property):
        return partial(getattr(shared, "fget", None) or shared.func, owner)  # type: ignore[union-attr]
    if owner is not kind and name in getattr(owner, "__dict__", ()):
        return vars(owner)[name]
    return shared if shared is _MISSING else getattr(owner, name, _MISSING)


def _bound(function: FunctionType, given: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
    """The arguments whose values are known before it is called."""
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    defaults = dict(zip(names[::-1], (function.__defaults__ or ())[::-1], strict=False))
    return (
        defaults | (function.__kwdefaults__ or {}) | dict(zip(names, given, strict=False)) | named
    )


class Walk:
    """It gives digests of values, and lists the `codes` of the user's functions that it meets."""

    def __init__(self, state: set[tuple[int, Any]]) -> None:
        """`state` grows with what functions write to: an owner's id, and a key or None for all."""
        self.codes: list[CodeType] = []
        self.state, self._depth, self._calls = state, 0, 0
        self._own: set[str] = set()
        self._seen: dict[object, tuple[str, object]] = {}  # each is kept, so that its id stays so

    def of(self, thing: Any) -> str:
        if type(thing) in (float, bool) or (type(thing) is int and abs(thing) < 1e300):
            return _number(float(thing))
        if thing is None or isinstance(thing, str | bytes):
            return ascii(str(thing) if isinstance(thing, np.str_) else thing)
        if self._depth > _DEEPEST or (id(thing), None) in self.state:
            return "state"
        key: object = id(thing)
        if isinstance(thing, MethodType):  # these two are made anew whenever they are looked up
            key = (id(thing.__func__), id(thing.__self__))
        elif isinstance(thing, partial) and not thing.keywords:
            key = (id(thing.func), *map(id, thing.args))
        if key not in self._seen:
            self._seen[key], self._depth = ("itself", thing), self._depth + 1
            try:
                described = self._described(thing)
            except Exception:  # an object that cannot be looked into must not stop an estimate
                described = type(thing).__name__
            described = described if isinstance(described, str) else digest(described)
            self._seen[key], self._depth = (described, thing), self._depth - 1
        return self._seen[key][0]

    def _is_users(self, thing: Any) -> bool:
        """Whether a function, a module or a class is theirs, and not an installed library's."""
        package = _package(thing)
        if package in _CORE:
            return False
        if not self._calls:  # the problem is made of it, wherever it is installed
            self._own.add(package)
        is_installed = "-packages" in str(getattr(sys.modules.get(package), "__file__", ""))
        return not is_installed or package in self._own or package == "__main__"

    def _has_members(self, thing: Any) -> bool:
        """Whether the user chose its attributes."""
        if isinstance(thing, ModuleType | FunctionType | type):
            return self._is_users(thing)
        is_bag = isinstance(thing, SimpleNamespace) or type(thing).__name__ == "Namespace"
        return is_bag or self._is_users(type(thing))

    def _described(self, thing: Any) -> object:
        if isinstance(thing, partial | MethodType | FunctionType):
            return self._function(thing, (), {})
        if isinstance(thing, ModuleType):
            return "a module" if self._is_users(thing) else thing.__name__
        if isinstance(thing, type):
            return self._members(thing, {}) if self._is_users(thing) else thing.__name__
        if isinstance(thing, Enum):
            return thing.name, self.of(thing.value)
        if _package(type(thing)) == "umlmc" and not isinstance(thing, tuple):
            return self._ours(thing)
        if isinstance(thing, int | date | timedelta | PurePath | range | slice):
            return str(thing)
        if isinstance(thing, Number | np.bool_):
            return _numbers(thing)
        if isinstance(thing, np.ndarray):
            return _numbers(thing) if thing.dtype.kind in "biufc" else self.of(thing.tolist())
        if is_pandas(thing):
            return self.of([thing.to_numpy(), *(axis.to_numpy() for axis in thing.axes)])
        if isinstance(thing, Mapping):
            keys = sorted(thing, key=self.of)
            return [(self.of(key), self._entry(thing, key, thing[key])) for key in keys]
        if isinstance(thing, set | frozenset):
            return sorted(map(self.of, thing))
        if isinstance(thing, list | tuple | deque):
            entries = self._sequence(thing)
            return (entries, self._members(thing, {})) if self._has_members(thing) else entries
        if self._has_members(thing):
            return self._members(thing, _fields(thing))
        return self._foreign(thing)

    def _entry(self, owner: Any, key: Any, value: Any) -> str:
        return "state" if (id(owner), key) in self.state else self.of(value)

    def _sequence(self, entries: Any) -> object:
        is_plain = {*map(type, entries)} <= {int, float, np.float64}
        if is_plain and all(owner != id(entries) for owner, _ in self.state):
            return _numbers(entries)
        return [self._entry(entries, k, entry) for k, entry in enumerate(entries)]

    def _members(self, thing: Any, fields: dict[str, Any]) -> object:
        """All of a user's object or class, for when it is not known what is read of it."""
        kinds = (thing if isinstance(thing, type) else type(thing)).__mro__
        names = {name for kind in kinds if self._is_users(kind) for name in vars(kind)}
        wanted = (*_CALLED, "__init__") if isinstance(thing, type) else _CALLED
        names = {name for name in names if not name.startswith(("__", "_abc_")) or name in wanted}
        members = fields | {name: _attribute(thing, name) for name in names}
        kept = sorted(name for name in members if (id(thing), name) not in self.state)
        return [(name, self.of(members[name])) for name in kept]

    def _ours(self, thing: Any) -> object:
        """A problem, a random input or its law, or `Jumps`."""
        for name in ("definition", "source", "law", "name"):
            if (part := getattr(thing, name, None)) is not None:
                return self.of(part)
        return self.of({k: v for k, v in _fields(thing).items() if k[0] != "_" and v is not None})

    def _foreign(self, thing: Any) -> object:
        """A library's object."""
        kind = type(thing)
        for name in ("py_func", "pyfunc", "__wrapped__"):  # Numba, np.vectorize, and other wrappers
            if callable(inner := getattr(thing, name, None)):
                return self.of(inner)
        if inspect.isroutine(thing) or isinstance(thing, np.ufunc):
            owner = getattr(thing, "__self__", None)
            is_method = owner is not None and not isinstance(owner, ModuleType)
            return (thing.__name__, self.of(owner)) if is_method else thing.__name__
        if _package(kind) == "operator" or isinstance(thing, np.generic | np.dtype):
            return str(thing)
        if any(each.__name__ in _DEFINING for each in kind.__mro__):
            return kind.__name__, self.of(_fields(thing))
        if _package(kind) in _CORE - {"numpy", "scipy"}:
            return "an object"  # such as a lock, a logger or an open file
        if hasattr(kind, "__array__") and math.prod(thing.shape) <= _MOST_ENTRIES:
            return self.of(np.asarray(thing))
        data = Number | str | np.ndarray
        public = {k: v for k, v in _fields(thing).items() if k[0] != "_" and isinstance(v, data)}
        return kind.__name__, self.of(public)

    def _function(self, function: Any, given: tuple[Any, ...], named: dict[str, Any]) -> object:
        """With these first arguments, and these by name."""
        if isinstance(function, partial):
            return self._function(function.func, function.args + given, function.keywords | named)
        if isinstance(function, MethodType):
            return self._function(function.__func__, (function.__self__, *given), named)
        if not isinstance(function, FunctionType):
            return self.of(function), self.of(given), self.of(named)
        if not self._is_users(function):
            if inner := getattr(function, "__wrapped__", None):
                return self._function(inner, given, named)
            return (
                (function.__name__, self.of(given), self.of(named))
                if given or named
                else function.__name__
            )
        code, bound = function.__code__, _bound(function, given, named)
        self.codes.append(code)
        number, parameters = len(self.codes), parameters_of(code)
        # `super()` may read anything of the object, and a starred argument anything that is left.
        rest = [given[: "__class__" in code.co_freevars], given[code.co_argcount :]]
        rest += [(name, named[name]) for name in sorted(named.keys() - parameters)]
        self._calls += 1
        try:
            found: dict[object, str] = {}
            for read in reads_of(code):
                if read.is_outer and read.name != "__class__":
                    found[read.name, read.path] = self._read(read, *_outer(function, read.name))
                elif (
                    not read.is_outer
                    and read.name in bound
                    and not (rest[0] and read.name == parameters[0])
                ):
                    place = parameters.index(read.name)
                    found[place, read.path] = self._read(read, bound, None, bound[read.name])
            return (
                number,
                sorted(map(ascii, found.items())),
                [self.of(each) for each in rest if each],
            )
        finally:
            self._calls -= 1

    def _read(self, read: Read, owner: Any, key: Any, value: Any) -> str:
        """What a function finds at the end of a path that begins at `value`, as far as it shows."""
        path = list(read.path)
        while path and (id(owner), key) not in self.state and (id(value), None) not in self.state:
            kind, step = path[0]
            if kind == "attribute" and self._has_members(value):
                found = _attribute(value, step)
            elif kind == "item" and isinstance(value, Mapping):
                found = value.get(step, _MISSING)
            elif kind == "item" and isinstance(value, list | tuple) and isinstance(step, int):
                found = value[step] if -len(value) <= step < len(value) else _MISSING
            else:
                break
            if found is _MISSING and not (read.sets and len(path) == 1):
                break
            owner, key, value, path = value, step, found, path[1:]
        if read.sets and not path and key is not None:
            self.state.add((id(owner), key))
        elif self._is_changed(value, read, path):
            self.state.add((id(value), None))
        if (id(owner), key) in self.state:
            return "state"
        return "nothing" if value is _MISSING else self.of(value)

    def _is_changed(self, value: Any, read: Read, path: list[tuple[str, Any]]) -> bool:
        """Whether it changes a container, or a library's object such as a progress bar."""
        if isinstance(value, list | dict | set | deque | np.ndarray):
            return read.sets or read.changes or (bool(path) and path[0][1] in _MUTATORS)
        is_foreign = _package(type(value)) not in _CORE and not self._has_members(value)
        return is_foreign and bool(path) and (read.sets or path[0][1] in _MUTATORS)


def _outer(function: FunctionType, name: str) -> tuple[Any, str, Any]:
    """What holds this variable of a closure or a module, its key there, and its value."""
    free = function.__code__.co_freevars
    if name not in free:
        is_own = not name.startswith("__")  # as `__name__` and `__file__` are not
        return (
            function.__globals__,
            name,
            function.__globals__.get(name, _MISSING) if is_own else _MISSING,
        )
    cell = (function.__closure__ or ())[free.index(name)]
    try:
        return cell, name, cell.cell_contents
    except ValueError:  # it has not been assigned yet
        return cell, name, _MISSING
