"""Call one kernel from another by its address.

The SDE driver takes its stages this way, so it is compiled and cached once, and a user's
SDE compiles only its own loop. A kernel passed as a plain argument would defeat the cache. Numba's
`FunctionType` does not, but looks each address up again on every call, for about 50 µs apiece
with the GIL held.
"""

import inspect
from ctypes import addressof, c_char
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np
from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

from umlmc.numerics.jit import Floats, Kernel, kernel


def address(function: Any, signature: Any) -> int:
    """Compile a kernel if need be, and find it. The address is valid while the kernel lives."""
    if not hasattr(function, "address"):
        dispatcher = function.form("address") if isinstance(function, Kernel) else function
        dispatcher.compile(signature)
        compiled = dispatcher.overloads[signature.args]
        function.address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return int(function.address)


def caller(signature: Any) -> Any:
    """call(address, arguments), for use in kernels."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, signature.args
        function = convention.get_function_type(types.void, kinds)
        callee = builder.inttoptr(values[0], function.as_pointer())
        arguments = [builder.extract_value(values[1], k) for k in range(len(kinds))]
        status, _ = convention.call_function(builder, callee, types.void, kinds, arguments)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    def call(context: Any, target: Any, arguments: Any) -> Any:
        return types.void(types.int64, types.Tuple(signature.args)), generate

    compiled = intrinsic(call)
    compiled.source_files = {__file__}
    return compiled


def caller_of(function: Any, *examples: Any) -> Any:
    """A `caller` for one kernel, with arguments like these. Its `find()` gives the address."""
    signature = types.void(*map(typeof, examples))
    call = caller(signature)
    call.find = partial(address, function, signature)
    return call


def call_directly(function: Any, *arguments: Any) -> None:
    """Call a kernel whose arguments always have the same types, without looking at them again.

    For nested tuples, that takes Numba longer than a small call does.
    """
    if not hasattr(function, "entry"):
        function.entry = function.form("python").compile(tuple(map(typeof, arguments)))
    function.entry(*arguments)


# A stage's own data goes by address too, as a record: a tuple of numbers, arrays and tuples.
_RECORD_WORDS = 512


def _write(context: Any, builder: Any, kind: Any, value: Any, target: Any) -> None:
    stored = context.get_data_type(kind)
    assert context.get_abi_sizeof(stored) <= 8 * _RECORD_WORDS
    context.pack_value(builder, kind, value, builder.bitcast(target, stored.as_pointer()))


@intrinsic  # type: ignore[untyped-decorator]
def lend(context: Any, record: Any) -> Any:
    """The address of a copy, which lasts until the kernel returns or comes here again."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        slot = cgutils.alloca_once(builder, context.get_data_type(record))
        _write(context, builder, record, values[0], slot)
        return builder.ptrtoint(slot, cgutils.intp_t)

    return types.int64(record), generate


@intrinsic  # type: ignore[untyped-decorator]
def _copy(context: Any, record: Any, space: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        target = context.make_array(space)(context, builder, values[1]).data
        _write(context, builder, record, values[0], target)
        return context.get_dummy_value()

    return types.void(record, space), generate


@kernel
def _keep(record: Any, space: Floats) -> None:
    _copy(record, space)


class Kept:
    """A named tuple at an `address`, while this lives. Those of one class have one type."""

    _writers: ClassVar[dict[type, tuple[Any, Any]]] = {}

    def __init__(self, record: Any) -> None:
        self.record, self._space = record, np.empty(_RECORD_WORDS)
        if type(record) not in self._writers:
            kind, dispatcher = typeof(record), cast(Kernel, _keep).form("python")
            writer = dispatcher.compile((kind, typeof(self._space)))
            self._writers[type(record)] = types.CPointer(kind), writer
        self.pointer_type, writer = self._writers[type(record)]
        writer(record, self._space)
        self.address = addressof(c_char.from_buffer(self._space.data))


@intrinsic  # type: ignore[untyped-decorator]
def load(context: Any, pointer: Any) -> Any:
    """The record behind an argument that is declared as a `CPointer`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return context.unpack_value(builder, pointer.dtype, values[0])

    return pointer.dtype(pointer), generate


def loader(example: Any) -> Any:
    """load(address), for use in kernels, where a record like this one is."""
    kind = typeof(example)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pointer = builder.inttoptr(values[0], context.get_data_type(kind).as_pointer())
        return context.unpack_value(builder, kind, pointer)

    def load_at(context: Any, target: Any) -> Any:
        return kind(types.int64), generate

    compiled = intrinsic(load_at)
    compiled.source_files = {__file__, inspect.getfile(type(example))}
    return compiled
