"""Call one kernel from another by its address.

The drivers take their scheme and payoff this way, so each is compiled and cached once, and a user's
SDE compiles only its own loop. A kernel passed as a plain argument would defeat the cache. Numba's
`FunctionType` does not, but looks each address up again on every call, for about 50 µs apiece
with the GIL held.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic

from umlmc._jit import Floats

Advance = Callable[[Floats, Floats, float, float, int, Floats], None]
"""advance(x, dw, t, h, swap, parameters) moves x (rows, paths) through dw[k ^ swap], k = 0, 1, …"""
Finish = Callable[[Floats, float, Floats], None]
"""finish(x, t, parameters) turns the final state, in place, into what the payoff reads."""
Evaluate = Callable[[Floats, float, Floats, Floats], None]
"""evaluate(x, t, parameters, out) writes functions of x (rows, paths) into the rows of out."""

_VECTOR, _MATRIX, _CUBE = (types.Array(types.float64, rank, "C") for rank in (1, 2, 3))
ADVANCE = types.void(_MATRIX, _CUBE, types.float64, types.float64, types.int64, _VECTOR)
FINISH = types.void(_MATRIX, types.float64, _VECTOR)
EVALUATE = types.void(_MATRIX, types.float64, _VECTOR, _MATRIX)


def address(function: Any, signature: Any) -> int:
    """Compile a kernel if need be, and find it. The address is valid while the kernel lives."""
    if not hasattr(function, "address"):
        function.compile(signature)
        compiled = function.overloads[signature.args]
        function.address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return int(function.address)


def _caller(signature: Any) -> Any:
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

    caller = intrinsic(call)
    caller.source_files = {__file__}
    return caller


call_advance, call_finish, call_evaluate = map(_caller, (ADVANCE, FINISH, EVALUATE))
