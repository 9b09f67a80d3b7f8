"""Student's quantiles. SciPy has them, but takes longer to import than a small estimate to run."""

import math
from statistics import NormalDist

_EXPANDED = 1000  # degrees of freedom, from which the expansion about the normal law is enough


def _fraction(a: float, b: float, x: float) -> float:
    """I_x(a, b)·a·B(a, b) / (xᵃ(1 − x)ᵇ), by its continued fraction (DLMF 8.17.22)."""
    lower, upper, value = 0.0, 1.0, 1.0
    for k in range(1, 10_000):
        m = k // 2
        term = (-(a + m) * (a + b + m) if k % 2 else m * (b - m)) * x / ((a + k - 1) * (a + k))
        lower, upper = 1 / (1 + term * lower), 1 + term / upper
        value *= lower * upper
        if abs(lower * upper - 1) < 1e-15:
            break
    return 1 / value


def half_width(freedom: float, level: float) -> float:
    """The t for which P(|T| < t) = level, to ten digits."""
    if math.isnan(freedom):
        return math.nan
    z = -NormalDist().inv_cdf((1 - level) / 2)
    # Fisher's expansion in 1/freedom (Abramowitz and Stegun 26.7.5).
    s, r = z * z, 1 / freedom
    fourth = ((((79 * s + 776) * s + 1482) * s - 1920) * s - 945) / 92160
    third = (((3 * s + 19) * s + 17) * s - 15) / 384
    second = ((5 * s + 16) * s + 3) / 96
    t = z * (1 + r * ((s + 1) / 4 + r * (second + r * (third + r * fourth))))
    if freedom >= _EXPANDED or not t:
        return t
    a = freedom / 2
    log_beta = math.lgamma(a) + math.lgamma(0.5) - math.lgamma(a + 0.5)
    for _ in range(100):  # Newton's method on the logarithms of t and of P(|T| > t)
        ratio = t * t / freedom
        x, y = 1 / (1 + ratio), ratio / (1 + ratio)
        slope = 2 * math.exp(-a * math.log1p(ratio) - log_beta) * math.sqrt(y)
        if x < (a + 1) / (a + 2.5):
            tail = slope / freedom * _fraction(a, 0.5, x)
        else:
            tail = 1 - slope * _fraction(0.5, a, y)
        step = math.log(tail / (1 - level)) * tail / slope
        t *= math.exp(step)
        if abs(step) < 1e-7:  # the next would be its square
            break
    return t
