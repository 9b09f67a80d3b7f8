"""Compile with Numba a function that cannot be traced, such as one that iterates."""

import dis
import inspect
import math
import operator
import re
from functools import cache, partial
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload

from umlmc.compiler.emit.signatures import EVALUATE
from umlmc.compiler.holders import Holder, is_holder, named_tuple
from umlmc.compiler.rebinding import rebound
from umlmc.numerics.jit import OPTIONS, Floats
from umlmc.numerics.pointers import address

MOST_IN_A_TUPLE = 16
# Nothing is fused, since any product may feed a comparison.
_CHECKED = OPTIONS | {"boundscheck": True, "_nrt": True, "fastmath": False}


class Signature(NamedTuple):
    """How a function takes its inputs, which are numbered in this order: t, x, z and p."""

    timed: bool
    state: tuple[int, ...]
    parameters: tuple[str, ...] = ()
    sized: bool = False  # does it take z, the size of a jump?

    @property
    def inputs(self) -> int:
        return self.timed + math.prod(self.state) + self.sized + len(self.parameters)

    def split(self, inputs: Any) -> tuple[Any, Any, Any, Any]:
        last = self.timed + math.prod(self.state)
        time, state, rest = inputs[: self.timed], inputs[self.timed : last], inputs[last:]
        return time, state, rest[: self.sized], rest[self.sized :]

    @property
    def letters(self) -> list[str]:
        """Of its arguments."""
        taken = (self.timed, True, self.sized, self.parameters)
        return [letter for letter, wanted in zip("txzp", taken, strict=True) if wanted]


def _for_numba(thing: Any) -> Any:
    """Numba cannot read a global list."""
    if isinstance(thing, list) and thing and all(isinstance(v, int | float) for v in thing):
        return np.array(thing)
    return thing


@cache
def _allow_names_as_keys() -> None:
    """So that Numba takes p["k"]. No other tuple is affected."""

    def by_name(p, key):  # type: ignore[no-untyped-def]  # Numba compares even the annotations
        kind = getattr(p, "instance_class", tuple)
        if isinstance(key, numba.types.StringLiteral) and is_holder(kind):
            place = p.fields.index(key.literal_value)
            return lambda p, key: p[place]
        return None

    overload(operator.getitem, prefer_literal=True)(by_name)


def _array_source(entries: list[str], shape: tuple[int, ...]) -> str:
    return f"np.array([{', '.join(entries)}]).reshape({shape})"


def _bound(function: Any, arguments: list[Any]) -> tuple[Any, list[Any], dict[str, Any]]:
    """The function under any `partial`, and all its arguments, with its defaults among them."""
    keywords: dict[str, Any] = {}
    while isinstance(function, partial):
        arguments, keywords = [*function.args, *arguments], function.keywords | keywords
        function = function.func
    plain = getattr(function, "py_func", function)
    if not inspect.isfunction(plain):  # such as np.exp
        return function, arguments, keywords
    bound = inspect.signature(plain).bind(*arguments, **keywords)
    bound.apply_defaults()
    return function, list(bound.args), bound.kwargs


def unused_arguments(function: Any, count: int) -> list[bool]:
    """For each argument, whether the function's code never mentions it."""
    markers = [object() for _ in range(count)]
    plain, arguments, _ = _bound(function, markers)
    if not inspect.isfunction(plain) or plain.__code__.co_flags & inspect.CO_VARARGS:
        return [False] * count
    code = plain.__code__
    named = (step.argval for step in dis.get_instructions(code) if "CONST" not in step.opname)
    read = {name for value in named for name in (value if isinstance(value, tuple) else [value])}
    places = dict(zip(map(id, arguments), code.co_varnames, strict=False))
    return [places[id(marker)] not in read for marker in markers]


class Jitted:
    """An `EVALUATE` kernel at `address`, whose inputs are the rows of x."""

    def __init__(
        self,
        function: Any,
        signature: Signature,
        shape: tuple[int, ...],
        as_tuple: bool,
        deep: bool,
        places: list[str],
    ) -> None:
        """x is a tuple or an array. If `deep`, the functions that it calls are compiled afresh.

        If it returns a dict, `places` has the source that picks out each output, such as "['a']".
        """
        self._places, self._holder = places, Holder(signature.parameters)
        self.signature, self.shape, self.as_tuple = signature, shape, as_tuple
        self.outputs = math.prod(shape)
        jit = numba.njit(forceinline=True, **_CHECKED)
        markers = {id(marker := object()): (name, marker) for name in signature.letters}
        given = [marker for _, marker in markers.values()]
        function = rebound(function, _for_numba, jit) if deep else function
        inner, arguments, keywords = _bound(function, given)
        scope = {"np": np, "inner": jit(inner) if inspect.isfunction(inner) else inner}

        def source(value: Any) -> str:
            if id(value) in markers:
                return markers[id(value)][0]
            scope[name := f"fixed{len(scope)}"] = value
            return name

        # Numba knows no methods, and of a dataclass's other fields only the plain ones.
        fixed = self._holder.fixed.items()
        self._fixed = {k: source(v) for k, v in fixed if isinstance(v, int | float | str)}
        if signature.parameters:
            _allow_names_as_keys()
            fields = self._holder.fields(signature.parameters, _array_source)
            scope["Parameters"] = named_tuple([*fields, *self._fixed])
        listed = [*map(source, arguments), *(f"{k}={source(v)}" for k, v in keywords.items())]
        exec(f"def call(t, x, z, p): return inner({', '.join(listed)})", scope)
        scope["call"] = jit(scope["call"])
        exec(self._loop(), scope)
        self.kernel = numba.njit(**_CHECKED)(scope["generated"])
        self.address = address(self.kernel, EVALUATE)

    def evaluate(self, points: Floats) -> Floats:
        """From (inputs, n) to (outputs, n)."""
        out = np.empty((self.outputs, points.shape[1]))
        self.kernel(np.ascontiguousarray(points, dtype=float), 0.0, np.empty(0), out)
        return out

    def _call(self) -> str:
        inputs = [f"x[{row}, i]" for row in range(self.signature.inputs)]
        time, state, size, parameters = self.signature.split(inputs)
        x = f"({', '.join(state)},)" if self.signature.state else state[0]
        fields = self._holder.fields(parameters, _array_source) | self._fixed
        p = f"Parameters({', '.join(fields.values())})" if parameters else "0.0"
        t, z = (group[0] if group else "0.0" for group in (time, size))
        return f"call({t}, {x if self.as_tuple else 'state'}, {z}, {p})"

    def _loop(self) -> str:
        state, size = self.signature.state, math.prod(self.shape)
        head, body = [], []
        if not self.as_tuple:
            head = [f"flat = np.empty({math.prod(state)})", f"state = flat.reshape({state})"]
            body = [f"for k in range(len(flat)): flat[k] = x[k + {int(self.signature.timed)}, i]"]
        body.append(f"y = {self._call()}")
        if self._places:
            body += [f"out[{k}, i] = y{place}" for k, place in enumerate(self._places)]
        elif size <= 64:  # the entries of a short tuple may differ in type
            for k, place in enumerate(np.ndindex(self.shape)):
                body.append(f"out[{k}, i] = y" + "".join(f"[{index}]" for index in place))
        else:
            entry = "y[k]" if len(self.shape) == 1 else "y[k // {0}][k % {0}]".format(self.shape[1])
            body.append(f"for k in range({size}): out[k, i] = {entry}")
        lines = [*head, "for i in range(x.shape[1]):", *(f"    {line}" for line in body)]
        return "\n    ".join(["def generated(x, t, p, out):", *lines])


def reason(error: Exception) -> str:
    """The line of Numba's message that says what is wrong."""
    lines = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()
    found = next((line for line in lines if line.strip() and "nopython mode" not in line), "")
    return found.strip().rstrip(".:")
