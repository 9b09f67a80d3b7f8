"""Exponentials, logarithms, powers, the gamma function and the hyperbolic functions."""

import math
import sys
from decimal import Decimal

from umlmc.numerics.simd.fitting import LN2, fit, parts, series
from umlmc.numerics.simd.vectors import Mask, Vector

_LN2 = float(LN2)
_LN2_HIGH, _LN2_LOW = parts(LN2, 40, 53)  # the first times any exponent is exact
# Adding it rounds to a whole k, and leaves the exponent of 2^k in the lowest bits.
_BIASED = 1.5 * 2.0**52 + 1023
_ONE, _ROOT_HALF = 0x3FF << 52, 0x3FE6A09E667F3BCD  # as bits
_MANTISSA, _TWO_TO_52 = 2**52 - 1, 0x433 << 52
_NORMAL_EXP = 708.0  # exp(±this) is a normal number
_SATURATED = 40.0  # exp(−this) is lost beside 1
_SQUARABLE = 1e150


def _exp_rest(r: Decimal) -> Decimal:
    """(exp r − 1 − r) / r²"""
    return series(Decimal(1) / 2, lambda n: r / (n + 2))


def _log_rest(z: Decimal) -> Decimal:
    """(2 atanh s − 2s) / s³, at z = s²"""
    return series(Decimal(2) / 3, lambda n: z * (2 * n + 1) / (2 * n + 3))


def _reduced(x: Vector, extra: Vector | None = None) -> tuple[Vector, Vector]:
    """exp(x + extra) as 2^k (1 + rest). Returns k + _BIASED, and rest."""
    biased = (x if extra is None else x + extra) * (1 / _LN2) + _BIASED
    k = biased - _BIASED
    r = x - k * _LN2_HIGH
    r = r - k * _LN2_LOW if extra is None else r + (extra - k * _LN2_LOW)
    return biased, r + r * r * r.polynomial(fit(_exp_rest, -_LN2 / 2, _LN2 / 2, 10))


def _two_to(biased: Vector) -> Vector:
    return (biased.bits() << 52).as_float()


def _exp_in_range(x: Vector, extra: Vector | None = None) -> Vector:
    biased, rest = _reduced(x, extra)
    scale = _two_to(biased)
    return scale * rest + scale


def _expm1_in_range(x: Vector) -> Vector:
    biased, rest = _reduced(x)
    scale = _two_to(biased)
    return scale * rest + (scale - 1.0)


def exp(x: Vector, extra: Vector | None = None) -> Vector:
    """`extra` is what rounding took from x, if that is known."""
    biased, rest = _reduced(x, extra)

    def in_two_factors() -> Vector:
        k = biased - _BIASED
        half = 0.5 * k + _BIASED
        value = (1.0 + rest) * _two_to(half) * _two_to(k - (half - _BIASED) + _BIASED)
        return (abs(x) > 1.5 * _NORMAL_EXP).where((x > 0.0).where(math.inf, 0.0), value)

    scale = _two_to(biased)
    return (abs(x) > _NORMAL_EXP).rarely(in_two_factors, scale * rest + scale)


def expm1(x: Vector) -> Vector:
    usual = _expm1_in_range(x.at_least(-_SATURATED)).with_sign_of(x)
    return (x > _NORMAL_EXP).rarely(lambda: x.library("expm1"), usual)


def _split(x: Vector) -> tuple[Vector, Vector, Vector]:
    """A positive normal x as 2^e (1 + f). Returns e, f, and the excess of f over log(1 + f)."""
    shifted = x.bits() + (_ONE - _ROOT_HALF)
    m = ((shifted & _MANTISSA) + _ROOT_HALF).as_float()  # from √½ to √2
    # AVX2 cannot convert 64-bit integers, so the exponent is read off as a mantissa.
    e = (shifted >> 52 | _TWO_TO_52).as_float() - (2.0**52 + 1023)
    f = m - 1.0
    s = f / (m + 1.0)  # log m = 2 atanh s, and 2s = f − sf
    z = s * s
    return e, f, s * (f - z * z.polynomial(fit(_log_rest, 0, (3 - 8**0.5) ** 2, 7)))


def _log_of_normal(x: Vector) -> Vector:
    e, f, excess = _split(x)
    return e * _LN2 + (f - excess)


def _is_positive_normal(x: Vector) -> Mask:
    return (x >= sys.float_info.min) & (x < math.inf)


def _log_at_edges(x: Vector) -> Vector:
    """For all but finite x > 0."""
    return x.equals(0.0).where(-math.inf, (x < 0.0).where(math.nan, x))


def log(x: Vector) -> Vector:
    def unusual() -> Vector:
        subnormal = _log_of_normal(x * 2.0**64) - 64 * _LN2
        return ((x > 0.0) & (x < 1.0)).where(subnormal, _log_at_edges(x))

    return (~_is_positive_normal(x)).rarely(unusual, _log_of_normal(x))


def log1p(x: Vector) -> Vector:
    whole = 1.0 + x.rounded()
    lost = x - (whole - 1.0)
    usual = (_log_of_normal(whole) + lost / whole).with_sign_of(x)
    return (~_is_positive_normal(whole)).rarely(lambda: _log_at_edges(whole), usual)


def power(x: Vector, y: Vector) -> Vector:
    """exp(y log |x|), with that exponent in two parts, so that a large one costs no digits."""
    size = abs(x)
    e, f, excess = _split(size)
    high = e * _LN2_HIGH + f
    low = (e * _LN2_HIGH - high) + f + (e * _LN2_LOW - excess)
    product = (y * high).rounded()
    extra = y * low + y.fma(high, -product)
    usual = _exp_in_range(product, extra)
    # Only `excess` has been rounded, so y times that is the error in ulps. Up to |y| = 14 it is
    # below 1 for every x.
    accurate = (abs(product) < _NORMAL_EXP - 1) & (abs(y * excess) < 1.0)

    def unusual() -> Vector:
        """Zero and negative bases may be common, so they do not wait for the library."""
        whole, half = y.intrinsic("floor").equals(y), 0.5 * y
        odd = whole & (half.intrinsic("floor") < half)
        vanishes = x.equals(0.0) & (y > 0.0)
        value = vanishes.where(0.0, whole.where(usual, math.nan))
        known = vanishes | (accurate & _is_positive_normal(size))
        signed = odd.where(value.with_sign_of(x), value)
        return (~known).rarely(lambda: x.library("pow", y), signed)

    return (~(accurate & _is_positive_normal(x))).rarely(unusual, usual)


def cbrt(x: Vector) -> Vector:
    size = abs(x)
    guess = _exp_in_range(log(size) * (1 / 3))
    root = guess + (size / (guess * guess) - guess) * (1 / 3)  # Newton's step
    return ((size > 0.0) & (size < math.inf)).where(root.with_sign_of(x), x)


def hypot(x: Vector, y: Vector) -> Vector:
    usual = (x * x + y * y).intrinsic("sqrt")
    is_lost = ~(usual < _SQUARABLE) | ((usual < 1 / _SQUARABLE) & (abs(x) + abs(y) > 0.0))
    return is_lost.rarely(lambda: x.library("hypot", y), usual)


def gammaln(x: Vector) -> Vector:
    return x.equals(-math.inf).where(x, x.library("lgamma"))  # as SciPy has it


def gamma(x: Vector) -> Vector:
    """The C library's own is several times slower than its logarithm."""
    is_moderate = (x > 1 / _SATURATED) & (x < _SATURATED)
    return (~is_moderate).rarely(lambda: x.library("tgamma"), _exp_in_range(gammaln(x)))


def sinh(x: Vector) -> Vector:
    grown = _expm1_in_range(abs(x))
    usual = (0.5 * (grown + grown / (grown + 1.0))).with_sign_of(x)
    return (abs(x) > _NORMAL_EXP).rarely(lambda: x.library("sinh"), usual)


def cosh(x: Vector) -> Vector:
    grown = _exp_in_range(abs(x))
    return (abs(x) > _NORMAL_EXP).rarely(lambda: x.library("cosh"), 0.5 * grown + 0.5 / grown)


def tanh(x: Vector) -> Vector:
    grown = _expm1_in_range(abs(x + x).at_most(_SATURATED))
    return (grown / (grown + 2.0)).with_sign_of(x)


def arcsinh(x: Vector) -> Vector:
    size, square = abs(x), x * x
    usual = log1p(size + square / (1.0 + (1.0 + square).intrinsic("sqrt"))).with_sign_of(x)
    return (size > _SQUARABLE).rarely(lambda: x.library("asinh"), usual)


def arccosh(x: Vector) -> Vector:
    above = (x < 1.0).where(math.nan, x - 1.0)
    usual = log1p(above + (above * (x + 1.0)).intrinsic("sqrt"))
    return (x > _SQUARABLE).rarely(lambda: x.library("acosh"), usual)


def arctanh(x: Vector) -> Vector:
    size = abs(x)
    return (0.5 * log1p((size + size) / (1.0 - size))).with_sign_of(x)
