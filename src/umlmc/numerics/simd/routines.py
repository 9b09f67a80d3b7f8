"""Call the very routine that Python would: the C library's, or the inner loop of a ufunc.

Our vector functions are within a few ulps of those, which is enough unless a comparison follows.
Ties come only at round numbers, so a kernel calls the routine for the lanes that hold one.
"""

import ctypes
import math
import operator
import sys
from functools import cache, reduce
from importlib import import_module
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from umlmc.numerics.simd.vectors import DOUBLE, DOUBLES, WIDTH, WORD, Mask, Vector, call, splat

# A number of six or seven digits, with at most six decimals, has few bits once it is multiplied by
# 5⁶. A factor that is 8 to 16 ulps larger leaves the product just above those bits, whichever way
# the number was rounded. So 13 bits near its end are zero. One other number in 8,000 passes this
# test too, which only costs a call.
_FIVES = 5.0**6 * (1 + 2.0**-49)
_MUST_BE_ZERO = 2**18 - 2**5
_BYTES = ir.IntType(8).as_pointer()
_LOOP = ir.FunctionType(
    ir.VoidType(), [DOUBLE.as_pointer().as_pointer(), WORD.as_pointer(), WORD.as_pointer(), _BYTES]
)


class _Ufunc(ctypes.Structure):
    """The start of `PyUFuncObject`, which is part of NumPy's public C interface."""

    _fields_ = (
        ("head", ctypes.c_byte * object.__basicsize__),
        ("counts", ctypes.c_int * 4),
        ("functions", ctypes.POINTER(ctypes.c_void_p)),
        ("data", ctypes.POINTER(ctypes.c_void_p)),
    )


def _loop_of(ufunc: np.ufunc) -> tuple[int, int]:
    """The addresses of its loop over doubles and of that loop's data. They are 0 if it has none."""
    wanted, fields = "d" * ufunc.nin + "->d", _Ufunc.from_address(id(ufunc))
    if wanted not in ufunc.types or ufunc.signature or not fields.functions:
        return 0, 0
    place = ufunc.types.index(wanted)
    return fields.functions[place] or 0, (fields.data[place] or 0) if fields.data else 0


def _is_round(x: Any) -> Any:
    """For a `Vector` or an array."""
    if isinstance(x, Vector):
        return ((x * _FIVES).bits() & _MUST_BE_ZERO).equals(0)
    return np.asarray(x * _FIVES).view(np.int64) & _MUST_BE_ZERO == 0


class Routine(NamedTuple):
    """The ufunc of this name in this module; or else its twin in `math`, if that is named.

    Its operands are its arguments, and then perhaps a number that its result will be divided by.
    It is then the quotient that is tested for being round.
    """

    module: str
    name: str
    in_math: str = ""
    constants: tuple[int, ...] = ()  # the arguments that count as round anyway, as ⅓ does in x^⅓
    tests_result: bool = True  # or only the arguments?

    @classmethod
    def of(cls, ufunc: np.ufunc) -> "Routine | None":
        """None unless it is NumPy's or SciPy's, and takes doubles to a double."""
        for module in ("numpy", "scipy.special"):
            if getattr(sys.modules.get(module), ufunc.__name__, None) is ufunc:
                return cls(module, ufunc.__name__) if _loop_of(ufunc)[0] else None
        return None

    @property
    def ufunc(self) -> Any:
        return getattr(import_module(self.module), self.name)

    def of_numbers(self, *arguments: float) -> float:
        """Where `math` would raise an error, it gives what NumPy does."""
        try:
            return float(getattr(math, self.in_math, self.ufunc)(*arguments))
        except (ValueError, OverflowError):
            return float(self.ufunc(*arguments))

    def of_arrays(self, *operands: Any) -> Any:
        arguments = operands[: self.ufunc.nin]
        found = np.array(self.ufunc(*arguments), dtype=float)
        if self.in_math:
            ties = np.broadcast_to(self._may_tie(found, operands), found.shape)
            given = [np.broadcast_to(each, found.shape)[ties].tolist() for each in arguments]
            found[ties] = list(map(cache(self.of_numbers), *given))
        return found

    def _may_tie(self, result: Any, operands: tuple[Any, ...]) -> Any:
        """Whether all the arguments are round, or the result is."""
        count = self.ufunc.nin
        varying = [operands[k] for k in range(count) if k not in self.constants]
        found = reduce(operator.and_, map(_is_round, varying))
        if len(operands) > count:
            result = result / operands[count]
        return found | _is_round(result) if self.tests_result else found

    def provide(self) -> None:
        """Before machine code that calls it is loaded."""
        if not self.in_math:
            _provided(Routine(self.module, self.name))

    def _call(self, builder: Any, scalars: list[Any]) -> Any:
        """On one number for each argument."""
        if self.in_math:
            name = "tgamma" if self.in_math == "gamma" else self.in_math
            return call(builder, name, DOUBLE, *scalars)
        name, pair = _symbol(self), ir.LiteralStructType([_LOOP.as_pointer(), _BYTES])
        loop = builder.load(
            builder.module.globals.get(name) or ir.GlobalVariable(builder.module, pair, name)
        )
        # NumPy takes a slower loop, with other rounding, for arrays that touch.
        slots = [cgutils.alloca_once(builder, DOUBLE, 2) for _ in range(len(scalars) + 1)]
        for scalar, slot in zip(scalars, slots, strict=False):
            builder.store(scalar, slot)
        lists = [_listed(builder, each) for each in (slots, [WORD(1)], [WORD(8)] * len(slots))]
        builder.call(builder.extract_value(loop, 0), [*lists, builder.extract_value(loop, 1)])
        return builder.load(slots[-1])

    def in_lanes(self, wanted: Mask, usual: Vector, arguments: tuple[Vector, ...]) -> Vector:
        """It replaces `usual` in the lanes `wanted`. Lanes with equal arguments share a call."""
        builder, packed = usual.builder, ir.IntType(WIDTH)
        before, first = builder.block, builder.bitcast(wanted.value, packed)
        loop, after = builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(builder.icmp_unsigned("!=", first, packed(0)), loop, after)

        builder.position_at_end(loop)
        left, so_far = builder.phi(packed), builder.phi(DOUBLES)
        lane = builder.cttz(left, ir.IntType(1)(1))
        scalars = [builder.extract_element(each.value, lane) for each in arguments]
        served = wanted
        for each, scalar in zip(arguments, scalars, strict=True):
            served &= each.bits().equals(Vector(builder, splat(builder, scalar)).bits())
        mended = builder.select(served.value, splat(builder, self._call(builder, scalars)), so_far)
        rest = builder.and_(left, builder.not_(builder.bitcast(served.value, packed)))
        builder.cbranch(builder.icmp_unsigned("!=", rest, packed(0)), loop, after)
        left.add_incoming(first, before)
        left.add_incoming(rest, loop)

        builder.position_at_end(after)
        result = builder.phi(DOUBLES)
        for phi in (so_far, result):
            phi.add_incoming(usual.value, before)
            phi.add_incoming(mended, loop)
        return Vector(builder, result)

    def everywhere(self, *arguments: Vector) -> Vector:
        first = arguments[0]
        return self.in_lanes(first.bits().equals(first.bits()), first, arguments)

    def at_ties(self, usual: Vector, *operands: Vector) -> Vector:
        """Its value where a comparison may tie, and elsewhere `usual`, which is close to it."""
        ties, arguments = self._may_tie(usual, operands), operands[: self.ufunc.nin]

        def mended() -> Vector:
            # Paths often sit at 0, as after max(x, 0), where our functions are exact already.
            return self.in_lanes(ties & ~arguments[0].equals(0.0), usual, arguments)

        return ties.rarely(mended, usual)  # type: ignore[no-any-return]


def _listed(builder: Any, values: list[Any]) -> Any:
    """A C array of them."""
    start = cgutils.alloca_once(builder, values[0].type, len(values))
    for place, value in enumerate(values):
        builder.store(value, builder.gep(start, [WORD(place)]))
    return start


def _symbol(routine: Routine) -> str:
    return f"umlmc.{routine.module}.{routine.name}"


@cache
def _provided(routine: Routine) -> Any:
    """Addresses differ between processes, so machine code on disk finds them by a name."""
    pair = (ctypes.c_void_p * 2)(*_loop_of(routine.ufunc))
    llvm.add_symbol(_symbol(routine), ctypes.addressof(pair))
    return pair
