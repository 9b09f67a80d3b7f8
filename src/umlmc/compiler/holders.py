"""The argument `p` of a user's function, made from a flat list of numbers or symbols."""

import copy
import math
from collections import namedtuple
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

import numpy as np


class Entry(str):
    """The name of one number, such as "k" or "A[0, 1]", which knows where that belongs in `p`.

    A plain string will do for a number in a dict. An array's entries are named in a row, in order.
    """

    field: str
    shape: tuple[int, ...]
    owner: Any  # the user's dataclass, or None


def entries(field: str, shape: tuple[int, ...], owner: Any = None) -> list[Entry]:
    found = [Entry(f"{field}{list(place)}" if shape else field) for place in np.ndindex(shape)]
    for entry in found:
        entry.field, entry.shape, entry.owner = field, shape, owner
    return found


def _by_name(self: Any, key: Any) -> Any:
    return getattr(self, key) if isinstance(key, str) else tuple.__getitem__(self, key)


def named_tuple(fields: list[str]) -> Any:
    plain = namedtuple("Parameters", fields)  # type: ignore[misc]
    return type("Parameters", (plain,), {"__getitem__": _by_name, "__slots__": ()})


def is_holder(kind: type) -> bool:
    return getattr(kind, "__getitem__", None) is _by_name


class Holder:
    """It makes what has each parameter as p.k and as p["k"]."""

    def __init__(self, names: Sequence[str]) -> None:
        fields = groupby(names, lambda name: getattr(name, "field", name))
        self._shapes = {field: getattr(next(own), "shape", ()) for field, own in fields}
        self._owner = getattr(names[0], "owner", None) if names else None
        if self._owner is None:
            self._kind = named_tuple(list(self._shapes))
        else:
            kind = type(self._owner)
            extras = {"__getitem__": _by_name, "__module__": kind.__module__, "__slots__": ()}
            self._kind = type(kind.__name__, (kind,), extras)

    def fields(self, values: Sequence[Any], array: Callable[..., Any]) -> dict[str, Any]:
        """array(entries, shape) makes each that is not a single number."""
        found, first = {}, 0
        for field, shape in self._shapes.items():
            own = values[first : first + math.prod(shape)]
            found[field], first = array(own, shape) if shape else own[0], first + len(own)
        return found

    @property
    def fixed(self) -> dict[str, Any]:
        """The fields of a dataclass that are not among the numbers."""
        names = getattr(self._owner, "__dataclass_fields__", ())
        return {name: getattr(self._owner, name) for name in names if name not in self._shapes}

    def __call__(self, values: Sequence[Any], array: Callable[[Any], Any]) -> Any:
        fields = self.fields(values, lambda own, shape: array(own).reshape(shape))
        if self._owner is None:
            return self._kind(*fields.values())
        made = copy.copy(self._owner)
        for name, value in (fields | {"__class__": self._kind}).items():
            object.__setattr__(made, name, value)  # it may be frozen
        return made
