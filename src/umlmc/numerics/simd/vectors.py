"""Arithmetic that writes LLVM code for WIDTH numbers at a time.

A loop of these is vectorised by construction. Numba's loops leave that to LLVM, which gives up at
a table, at a library call, and at a branch for a rare argument.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from umlmc.numerics.jit import AVX512

# Two registers, so that one's arithmetic fills the waits of the other's.
WIDTH = 16 if AVX512 else 8
DOUBLE, WORD, INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
DOUBLES, WORDS = ir.VectorType(DOUBLE, WIDTH), ir.VectorType(WORD, WIDTH)


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """A function of LLVM's or of the C library."""
    function = builder.module.globals.get(name) or ir.Function(
        builder.module, ir.FunctionType(result, [value.type for value in values]), name
    )
    return builder.call(function, values)


def splat(builder: Any, scalar: Any) -> Any:
    """One LLVM value in every lane."""
    empty = ir.VectorType(scalar.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(empty, scalar, INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(INDEX, WIDTH)(None))


def _first_lanes(builder: Any, count: Any) -> Any:
    return builder.icmp_signed("<", WORDS(list(range(WIDTH))), splat(builder, count))


def load(builder: Any, start: Any, count: Any = None) -> Any:
    """A vector from memory. If only `count` numbers are there, the first fills the rest."""
    pointer = builder.bitcast(start, DOUBLES.as_pointer())
    if count is None:
        return builder.load(pointer, align=8)
    given = pointer, INDEX(8), _first_lanes(builder, count), splat(builder, builder.load(start))
    return call(builder, f"llvm.masked.load.v{WIDTH}f64.p0", DOUBLES, *given)


def store(builder: Any, value: Any, start: Any, count: Any = None) -> None:
    """A vector into memory, or only a `count` of its lanes."""
    pointer = builder.bitcast(start, DOUBLES.as_pointer())
    if count is None:
        builder.store(value, pointer, align=8)
    else:
        given = value, pointer, INDEX(8), _first_lanes(builder, count)
        call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), *given)


class _Lanes:
    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def of(self, other: Any) -> Any:
        """The LLVM value of other lanes, or of a number as lanes of this kind."""
        return other.value if isinstance(other, _Lanes) else self.value.type([other] * WIDTH)


class Mask(_Lanes):
    """A truth value in each lane."""

    def __and__(self, other: "Mask") -> "Mask":
        return Mask(self.builder, self.builder.and_(self.value, other.value))

    def __or__(self, other: "Mask") -> "Mask":
        return Mask(self.builder, self.builder.or_(self.value, other.value))

    def __invert__(self) -> "Mask":
        return Mask(self.builder, self.builder.not_(self.value))

    def where(self, yes: "Vector | float", no: "Vector | float") -> "Vector":
        a, b = (v.value if isinstance(v, Vector) else DOUBLES([v] * WIDTH) for v in (yes, no))
        return Vector(self.builder, self.builder.select(self.value, a, b))

    def rarely(self, slow: Callable[[], "Vector"], usual: "Vector") -> "Vector":
        """`where`, but the code of `slow` runs only if some lane needs it."""
        return self.rarely_each(lambda: [slow()], [usual])[0]

    def rarely_each(
        self, slow: Callable[[], list["Vector"]], usual: list["Vector"]
    ) -> list["Vector"]:
        """The same, for several values at once."""
        builder, before = self.builder, self.builder.block
        packed = builder.bitcast(self.value, ir.IntType(WIDTH))
        with builder.if_then(builder.icmp_unsigned("!=", packed, packed.type(0)), likely=False):
            mended, after = list(map(self.where, slow(), usual)), builder.block
        merged = [builder.phi(DOUBLES) for _ in usual]
        for phi, one, other in zip(merged, usual, mended, strict=True):
            phi.add_incoming(one.value, before)
            phi.add_incoming(other.value, after)
        return [Vector(builder, phi) for phi in merged]


def _on_bits(name: str) -> Callable[["Bits", "Bits | int"], "Bits"]:
    return lambda a, b: Bits(a.builder, getattr(a.builder, name)(a.value, a.of(b)))


class Bits(_Lanes):
    """A 64-bit word in each lane."""

    __add__, __sub__, __lshift__, __rshift__ = map(_on_bits, ("add", "sub", "shl", "lshr"))
    __and__, __or__, __xor__ = map(_on_bits, ("and_", "or_", "xor"))

    def equals(self, other: "Bits | int") -> Mask:
        return Mask(self.builder, self.builder.icmp_signed("==", self.value, self.of(other)))

    def is_negative(self) -> Mask:
        """Whether the top bit is set."""
        return Mask(self.builder, self.builder.icmp_signed("<", self.value, self.of(0)))

    def as_float(self) -> "Vector":
        return Vector(self.builder, self.builder.bitcast(self.value, DOUBLES))


_Binary = Callable[["Vector", "Vector | float"], "Vector"]


def _arithmetic(name: str) -> tuple[_Binary, _Binary]:
    def operate(builder: Any, a: Any, b: Any) -> "Vector":
        return Vector(builder, getattr(builder, name)(a, b, flags=("contract",)))

    return (
        lambda a, b: operate(a.builder, a.value, a.of(b)),
        lambda a, b: operate(a.builder, a.of(b), a.value),
    )


def _comparison(sign: str) -> Callable[["Vector", "Vector | float"], Mask]:
    return lambda a, b: Mask(a.builder, a.builder.fcmp_ordered(sign, a.value, a.of(b)))


class Vector(_Lanes):
    """A double in each lane. A product may fuse with a sum, and NaN fails every comparison."""

    __add__, __radd__ = _arithmetic("fadd")
    __sub__, __rsub__ = _arithmetic("fsub")
    __mul__, __rmul__ = _arithmetic("fmul")
    __truediv__, __rtruediv__ = _arithmetic("fdiv")
    __lt__, __le__, __gt__, __ge__, equals = map(_comparison, ("<", "<=", ">", ">=", "=="))

    def __neg__(self) -> "Vector":
        return Vector(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> "Vector":
        return self.intrinsic("fabs")

    def intrinsic(self, name: str, *others: "Vector | float") -> "Vector":
        """One instruction: sqrt, floor, trunc, rint, copysign(sign) or fma(factor, term)."""
        values = (self.value, *map(self.of, others))
        return Vector(
            self.builder, call(self.builder, f"llvm.{name}.v{WIDTH}f64", DOUBLES, *values)
        )

    def fma(self, factor: "Vector | float", term: "Vector | float") -> "Vector":
        """self·factor + term with one rounding, on any processor."""
        return self.intrinsic("fma", factor, term)

    def with_sign_of(self, other: "Vector") -> "Vector":
        return self.intrinsic("copysign", other)

    def at_most(self, bound: float) -> "Vector":
        """NaN stays NaN."""
        return (self > bound).where(bound, self)

    def at_least(self, bound: float) -> "Vector":
        """NaN stays NaN."""
        return (self < bound).where(bound, self)

    def rounded(self) -> "Vector":
        """The same, but it will not fuse with what follows."""
        self.value.flags = [flag for flag in getattr(self.value, "flags", ()) if flag != "contract"]
        return self

    def bits(self) -> Bits:
        return Bits(self.builder, self.builder.bitcast(self.value, WORDS))

    def by_lane(self, each: Callable[..., Any], *others: "Vector") -> "Vector":
        """`each` makes one LLVM double from those of a lane."""
        builder, result = self.builder, DOUBLES(ir.Undefined)
        for lane in map(INDEX, range(WIDTH)):
            scalars = (builder.extract_element(v.value, lane) for v in (self, *others))
            result = builder.insert_element(result, each(*scalars), lane)
        return Vector(builder, result)

    def library(self, name: str, *others: "Vector") -> "Vector":
        """The C library's function, a lane at a time."""
        return self.by_lane(lambda *scalars: call(self.builder, name, DOUBLE, *scalars), *others)

    def polynomial(self, coefficients: Sequence[float]) -> "Vector":
        """Highest power first. Odd and even powers go in two Horner chains, side by side."""
        square = self * self
        chains: list[Any] = list(coefficients[:2])
        for k in range(2, len(coefficients)):
            chains[k % 2] = chains[k % 2] * square + coefficients[k]
        even, odd = chains if len(coefficients) % 2 else chains[::-1]
        return self * odd + even  # type: ignore[no-any-return]


def columns(builder: Any, rows: Sequence[Any], count: int) -> list[Vector]:
    """The first `count` doubles, an even number, at an address for each lane.

    Two neighbours are read at once, which takes half the loads of a gather.
    """

    def shuffled(a: Any, b: Any, order: Sequence[int]) -> Any:
        return builder.shuffle_vector(a, b, ir.VectorType(INDEX, len(order))(list(order)))

    def joined(parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        half = len(parts) // 2
        return shuffled(joined(parts[:half]), joined(parts[half:]), range(4 * half))

    starts = [builder.bitcast(row, ir.VectorType(DOUBLE, 2).as_pointer()) for row in rows]
    firsts = [lane + (WIDTH - 1) * (lane % 2) for lane in range(WIDTH)]
    found = []
    for k in range(count // 2):
        pairs = [builder.load(builder.gep(start, [WORD(k)]), align=8) for start in starts]
        even, odd = joined(pairs[::2]), joined(pairs[1::2])
        for order in (firsts, [place + 1 for place in firsts]):
            found.append(Vector(builder, shuffled(even, odd, order)))
    return found
