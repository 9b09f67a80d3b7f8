"""The error function, the normal distribution function, and its inverse."""

import math
from decimal import Decimal
from statistics import NormalDist

from umlmc.numerics.simd.exponential import exp, log
from umlmc.numerics.simd.fitting import PI, PRECISE, fit, series
from umlmc.numerics.simd.vectors import Vector

_ROOT_TWO_PI = PRECISE.sqrt(PRECISE.multiply(PI, 2))
_SETTLED = 1e-13  # a step of Newton's that leaves twice these digits
_VANISHED = 39.0  # Φ(−this) rounds to zero
# The tail is a polynomial in x/(x + _BEND) − ½. Of the bends tried, this needs the fewest terms.
_BEND = 6
# The quantile is a polynomial in w = −log 4p(1 − p), Giles's variable (2012), up to _BULK, which
# leaves out one p in 800. From there to the least p, it is one in 1/√(w + _BULK).
_BULK, _FARTHEST = 6, 744
_FAR_LOW, _FAR_HIGH = 1 / math.sqrt(_FARTHEST + _BULK), 1 / math.sqrt(2 * _BULK)
_FAR_CENTRE, _FAR_REACH = (_FAR_HIGH + _FAR_LOW) / 2, (_FAR_HIGH - _FAR_LOW) / 2


def _mills(x: Decimal) -> Decimal:
    """Φ(−x) / φ(x): by a series, or far out by Laplace's continued fraction."""
    square = x * x
    if x < 5:
        return _ROOT_TWO_PI / 2 * (square / 2).exp() - series(x, lambda n: square / (2 * n + 1))
    fraction = x
    for n in range(60, 0, -1):
        fraction = x + n / fraction
    return 1 / fraction


def _tail_rest(centred: Decimal) -> Decimal:
    """P, in Φ(−x) = exp(−x²/2) (1 + vP) / (2 + x√2π) with v = x/(x + _BEND)."""
    v = centred + Decimal("0.5")
    x = _BEND * v / (1 - v)
    return (_mills(x) * (2 / _ROOT_TWO_PI + x) - 1) / v


def _erf_rest(z: Decimal) -> Decimal:
    """erf(x)/x − 1, at z = x²"""
    return series(2 / PI.sqrt(), lambda n: -z * (2 * n - 1) / (n * (2 * n + 1))) - 1


def _quantile(w: Decimal) -> tuple[Decimal, Decimal]:
    """½ − p and −Φ⁻¹(p) at this w, by Newton's method."""
    product = (-w).exp()
    gap = (1 - product).sqrt() / 2
    p = product / (2 + 4 * gap)
    x = Decimal(-NormalDist().inv_cdf(float(p)))
    step = Decimal(1)
    while abs(step) > _SETTLED:
        step = _mills(x) - p * _ROOT_TWO_PI * (x * x / 2).exp()
        x += step
    return gap, x


def _bulk_quantile(centred: Decimal) -> Decimal:
    gap, x = _quantile(centred + Decimal(_BULK) / 2)
    return x / gap


def _far_quantile(centred: Decimal) -> Decimal:
    w = (centred + Decimal(_FAR_CENTRE)) ** -2 - _BULK
    return _quantile(w)[1] / w.sqrt()


def _tails(size: Vector, scale: float, count: int) -> Vector:
    """count × Φ(−size √(2·scale)). Both are powers of two, so the exponent loses nothing."""
    stretch = math.sqrt(2 * scale)
    size = size.at_most(_VANISHED / stretch)
    v = size / (size + _BEND / stretch)
    rest = (v - 0.5).polynomial(fit(_tail_rest, -0.5, _VANISHED / (_VANISHED + _BEND) - 0.5, 22))
    ratio = (1.0 + v * rest) / (size * (float(_ROOT_TWO_PI) * stretch / count) + 2 / count)
    scaled = size * -scale
    exponent = (scaled * size).rounded()
    return (ratio * exp(exponent, scaled.fma(size, -exponent))).rounded()


def ndtr(x: Vector) -> Vector:
    tail = _tails(abs(x), 0.5, 1)
    return (x > 0.0).where(1.0 - tail, tail)


def erfc(x: Vector) -> Vector:
    tails = _tails(abs(x), 1.0, 2)
    return (x < 0.0).where(2.0 - tails, tails)


def erf(x: Vector) -> Vector:
    size = abs(x)
    near = size + size * (x * x).polynomial(fit(_erf_rest, 0, 1, 12))
    return (size < 1.0).where(near, 1.0 - _tails(size, 1.0, 2)).with_sign_of(x)


def ndtri(p: Vector) -> Vector:
    gap, w = p - 0.5, -log(4.0 * p * (1.0 - p))

    def far() -> Vector:
        centred = 1.0 / (w + _BULK).intrinsic("sqrt") - _FAR_CENTRE
        ratio = centred.polynomial(fit(_far_quantile, -_FAR_REACH, _FAR_REACH, 36))
        return (w < math.inf).where(ratio * w.intrinsic("sqrt"), w).with_sign_of(gap)

    bulk = gap * (w - _BULK / 2).polynomial(fit(_bulk_quantile, -_BULK / 2, _BULK / 2, 24))
    return (w > _BULK).rarely(far, bulk)
