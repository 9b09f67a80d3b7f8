"""Python's %, // and round, to the bit. Dividing by zero gives what NumPy does."""

import math

from umlmc.numerics.simd.vectors import Mask, Vector

_COUNTABLE = 2.0**50  # a smaller quotient, once rounded, has the right floor or the next


def _has_wrong_sign(rest: Vector, y: Vector) -> Mask:
    return (rest.bits() ^ y.bits()).is_negative() & (abs(rest) > 0.0)


def _divided(x: Vector, y: Vector) -> tuple[Vector, Vector, Mask]:
    """The floor of the rounded quotient, what that leaves, and where the two are of no use."""
    whole = (x / y).intrinsic("floor")
    return whole, (-whole).fma(y, x), ~((abs(whole) < _COUNTABLE) & (abs(y) < math.inf))


def remainder(x: Vector, y: Vector) -> Vector:
    _, rest, unusual = _divided(x, y.rounded())
    rest = unusual.rarely(lambda: x.library("fmod", y), rest)
    return _has_wrong_sign(rest, y).where(rest + y, rest).with_sign_of(y)


def floor_divide(x: Vector, y: Vector) -> Vector:
    def from_remainder() -> Vector:
        rest = x.library("fmod", y)
        nearly = (x - rest) / y - _has_wrong_sign(rest, y).where(1.0, 0.0)
        below = nearly.intrinsic("floor")
        nearest = (nearly - below > 0.5).where(below + 1.0, below)
        return y.equals(0.0).where(x / y, nearest.with_sign_of(x / y))

    whole, rest, unusual = _divided(x.rounded(), y)
    return unusual.rarely(from_remainder, _has_wrong_sign(rest, y).where(whole - 1.0, whole))


def rint_product(x: Vector, y: Vector) -> Vector:
    """The whole number nearest to the exact product. Rounding that may have made a false tie."""
    product = (x * y).rounded()
    nearest, lost = product.intrinsic("rint"), x.fma(y, -product)
    is_false_tie = abs(product - nearest).equals(0.5) & (abs(lost) > 0.0)
    return is_false_tie.where(product + (lost > 0.0).where(0.5, -0.5), nearest)
