"""Call one kernel from another by its address.

The SDE driver takes its stages this way, so it is compiled and cached once, and a user's
SDE compiles only its own loop. A kernel passed as a plain argument would defeat the cache. Numba's
`FunctionType` does not, but looks each address up again on every call, for about 50 µs apiece
with the GIL held.
"""

from functools import partial
from typing import Any

from numba import typeof, types
from numba.extending import intrinsic

from umlmc.numerics.jit import Kernel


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
