"""An SDE's `parameters`: numbers, arrays and laws by name, and the flat list that kernels read."""

import copy
import dataclasses
import keyword
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from numbers import Real
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.holders import Entry, entries
from umlmc.numerics.jit import Floats
from umlmc.sde.model.inputs import drawn
from umlmc.support import checks
from umlmc.support.labels import is_pandas, refuse_labelled
from umlmc.support.text import summarised

MAX_NUMBERS = 2**13  # two full matrices of the largest system. Each is an input of every kernel


def _as_array(value: Any) -> Floats | None:
    """A copy that cannot be written to, if it is an array or nested lists of real numbers."""
    try:
        array = np.array(value)
    except ValueError:  # its rows differ in length
        return None
    if array.dtype.kind not in "iuf" or not array.size:
        return None
    array = array.astype(float)
    array.flags.writeable = False
    return array


def _checked(name: str, value: Any) -> Any:
    """An array, a float, or a `Drawn`."""
    refuse_labelled(name, value)
    value = drawn(name, value)
    if isinstance(value, Real):
        number = checks.number(name, value)
        return value if hasattr(value, "law") else number
    if (array := _as_array(value)) is None or not np.isfinite(array).all():
        raise ValueError(
            f"{name} must be a finite number, an array of them, or one SciPy distribution, "
            f"not {value!r}. A function can read anything else from outside, or from a dataclass"
        )
    return array if array.ndim else float(array)


def _may_vary(field: "dataclasses.Field[Any]", value: Any) -> bool:
    """What is declared an int may count a loop, and an infinite number may be a bound."""
    if field.type in (int, "int") and isinstance(value, int):
        return False
    array = _as_array(value)
    return hasattr(value, "rvs") if array is None else bool(np.isfinite(array).all())


def _of_dataclass(given: Any, taken: Collection[str]) -> tuple[Any, dict[str, Any], dict[str, str]]:
    """A copy of it, its fields that may vary, and those that are `Layout.locked`."""
    owner = copy.copy(given)
    own = getattr(owner, "__dict__", {})
    for name in [n for n in own if isinstance(getattr(type(owner), n, None), cached_property)]:
        del own[name]  # it is worked out again, from other values
    stated = {field.name: field for field in dataclasses.fields(owner) if field.init}
    values = {name: getattr(owner, name) for name in stated}
    varying = {name: value for name, value in values.items() if _may_vary(stated[name], value)}
    locked = {
        name: f"the parameters have a field {name} too, which would stay as it is. Rename that"
        for name in stated.keys() & taken
    }
    unstated = [field.name for field in dataclasses.fields(owner) if not field.init]
    if derived := [name for name in (*unstated, *own) if name not in stated]:
        reason = f"{type(owner).__name__}.{derived[0]} would not follow. Make that a property"
        locked |= dict.fromkeys(varying, reason)
        for name in (name for name, value in varying.items() if hasattr(value, "rvs")):
            raise ValueError(f"parameters: {name} cannot be random, since {reason}")
    return owner, {name: value for name, value in varying.items() if name not in taken}, locked


def _check_name(name: Any, taken: Collection[str]) -> None:
    is_attribute = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
    if not is_attribute or name[0] == "_":
        raise ValueError(f"parameters: {name!r} cannot be written as p.{name}")
    if name in taken:
        raise ValueError(f"parameters: {name} is an argument of this SDE already; rename it")


class Layout(NamedTuple):
    """What stays the same when parameters are replaced."""

    shapes: dict[str, tuple[int, ...]]
    names: tuple[Entry, ...]  # of the single numbers
    locked: dict[str, str]  # arguments that may not change, and why

    def checked(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters among them."""
        found = {name: _checked(name, arguments[name]) for name in self.shapes}
        for name, shape in self.shapes.items():
            if np.shape(found[name]) != shape:
                raise ValueError(
                    f"{name} must keep its shape, {shape}, not {np.shape(found[name])}"
                )
        return found

    def flat(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Each single number of those that were `checked`. A random one is still a `Drawn`."""
        values: list[Any] = []
        for name, shape in self.shapes.items():
            values += arguments[name].ravel().tolist() if shape else [arguments[name]]
        return dict(zip(self.names, values, strict=True))

    def numbers(self, arguments: Mapping[str, Any]) -> dict[str, float]:
        return {name: float(value) for name, value in self.flat(arguments).items()}

    def described(self, arguments: Mapping[str, Any]) -> dict[str, object]:
        return {
            name: summarised(arguments[name].ravel()) if shape else arguments[name]
            for name, shape in self.shapes.items()
        }

    def require_free(self, names: Iterable[str]) -> None:
        for name in self.locked.keys() & names:
            raise ValueError(f"{name} cannot be changed: {self.locked[name]}")


def read(given: Any, taken: Collection[str]) -> tuple[Layout, dict[str, Any]]:
    """The layout, and the values by name. The SDE's other arguments have `taken` some names."""
    owner, locked = None, dict[str, str]()
    if dataclasses.is_dataclass(given) and not isinstance(given, type):
        owner, given, locked = _of_dataclass(given, taken)
        if not given:
            raise ValueError(f"parameters has no number that could vary: {owner!r}")
    elif isinstance(given, SimpleNamespace):
        given = vars(given)
    elif isinstance(given, tuple) and hasattr(given, "_asdict"):
        given = given._asdict()
    elif is_pandas(given) and given.ndim == 1:
        if not given.index.is_unique:
            raise ValueError("parameters has a label more than once")
        given = given.to_dict()
    elif given is None:
        given = {}
    if not isinstance(given, Mapping):
        raise ValueError(
            f"parameters must be a dict of names and numbers, a dataclass or a pandas Series, "
            f"not {given!r}"
        )
    for name in given:
        _check_name(name, taken)
    values = {name: _checked(name, value) for name, value in given.items()}
    if (count := sum(map(np.size, values.values()))) > MAX_NUMBERS:
        raise ValueError(
            f"parameters may hold {MAX_NUMBERS:,} numbers, not {count:,}. Let the functions read "
            "a large table from outside"
        )
    shapes = {name: np.shape(value) for name, value in values.items()}
    names = tuple(each for name, shape in shapes.items() for each in entries(name, shape, owner))
    return Layout(shapes, names, locked), values
