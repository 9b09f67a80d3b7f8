"""The trigonometric functions and their inverses."""

import math
from decimal import Decimal

from umlmc.numerics.simd.fitting import PI, PRECISE, fit, parts, series
from umlmc.numerics.simd.vectors import Bits, Vector

_QUARTER_TURN = parts(PRECISE.divide(PI, 2), 53, 53, 53)
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which is left in the lowest bits
_REDUCIBLE = 2.0**40  # beyond, the number of quarter turns is too rough
_SIGN = 1 << 63
_LARGEST_SQUARE = (math.pi / 4) ** 2
_ADDABLE = 1e300


def _sine_rest(z: Decimal) -> Decimal:
    """(sin r − r) / r³, at z = r²"""
    return series(Decimal(-1) / 6, lambda n: -z / ((2 * n + 2) * (2 * n + 3)))


def _cosine_rest(z: Decimal) -> Decimal:
    """(cos r − 1) / r², at z = r²"""
    return series(Decimal(-1) / 2, lambda n: -z / ((2 * n + 1) * (2 * n + 2)))


def _arctan_rest(z: Decimal) -> Decimal:
    """(arctan t − t) / t³, at z = t²"""
    return series(Decimal(-1) / 3, lambda n: -z * (2 * n + 1) / (2 * n + 3))


def _reduced(x: Vector) -> tuple[Bits, Vector, Vector]:
    """x as whole quarter turns and a rest. Returns those turns, and the rest's sine and cosine."""
    shifted = x * (2 / math.pi) + _ROUNDER
    turns, r = shifted - _ROUNDER, x
    for part in _QUARTER_TURN:
        r = turns.fma(-part, r)
    z = r * r
    sine = r * (1.0 + z * z.polynomial(fit(_sine_rest, 0, _LARGEST_SQUARE, 6)))
    cosine = 1.0 + z * z.polynomial(fit(_cosine_rest, 0, _LARGEST_SQUARE, 7))
    return shifted.bits(), sine, cosine


def _turned(turns: Bits, sine: Vector, cosine: Vector) -> Vector:
    """The sine of an angle that is so many quarter turns further on."""
    value = (turns << 63).is_negative().where(cosine, sine)
    return (value.bits() ^ (turns << 62 & _SIGN)).as_float()


def _unless_huge(x: Vector, name: str, usual: Vector) -> Vector:
    return (abs(x) > _REDUCIBLE).rarely(lambda: x.library(name), usual)


def sin(x: Vector) -> Vector:
    return _unless_huge(x, "sin", _turned(*_reduced(x)))


def cos(x: Vector) -> Vector:
    turns, sine, cosine = _reduced(x)
    return _unless_huge(x, "cos", _turned(turns + 1, sine, cosine))


def sincos(x: Vector) -> tuple[Vector, Vector]:
    turns, sine, cosine = _reduced(x)
    first, second = _turned(turns, sine, cosine), _turned(turns + 1, sine, cosine)
    return _unless_huge(x, "sin", first), _unless_huge(x, "cos", second)


def tan(x: Vector) -> Vector:
    turns, sine, cosine = _reduced(x)
    odd = (turns << 63).is_negative()
    return _unless_huge(x, "tan", odd.where(-cosine, sine) / odd.where(sine, cosine))


def _angle(rise: Vector, run: Vector | float) -> Vector:
    """arctan(rise / run), where neither is negative."""
    steep = rise > run
    small, large = steep.where(run, rise), steep.where(rise, run)
    middling = small + small > large  # then measure from the diagonal
    t = middling.where(small - large, small) / middling.where(small + large, large)
    z = t * t
    angle = t + t * z * z.polynomial(fit(_arctan_rest, 0, 0.25, 12))
    angle = angle + middling.where(math.pi / 4, 0.0)
    return steep.where(math.pi / 2 - angle, angle)


def _other_side(x: Vector) -> Vector:
    """√(1 − x²)"""
    return (-x).fma(x, 1.0).intrinsic("sqrt")


def arctan(x: Vector) -> Vector:
    return _angle(abs(x), 1.0).with_sign_of(x)


def arcsin(x: Vector) -> Vector:
    return _angle(abs(x), _other_side(x)).with_sign_of(x)


def arccos(x: Vector) -> Vector:
    angle = _angle(_other_side(x), abs(x))
    return (x < 0.0).where(math.pi - angle, angle)


def arctan2(y: Vector, x: Vector) -> Vector:
    rise, run = abs(y), abs(x)
    at_origin = (rise + run).equals(0.0)
    angle = at_origin.where(0.0, _angle(rise, run))
    usual = x.bits().is_negative().where(math.pi - angle, angle).with_sign_of(y)
    return (rise + run > _ADDABLE).rarely(lambda: y.library("atan2", x), usual)
