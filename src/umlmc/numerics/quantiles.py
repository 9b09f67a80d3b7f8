"""Normal variates from uniforms, by inversion, a vector at a time."""

import math
from statistics import NormalDist

import numpy as np
from numpy.polynomial import chebyshev

from umlmc.numerics.elementary import log, polynomial
from umlmc.numerics.jit import Floats, inlined, kernel

# Wichura's rational approximations (Algorithm AS 241, Applied Statistics 37, 1988), as numerators
# and denominators, for the centre, the tails, and the far tails beyond exp(−25).
# fmt: off
_CENTRE = (
    2.5090809287301226727e3, 3.3430575583588128105e4, 6.7265770927008700853e4,
    4.5921953931549871457e4, 1.3731693765509461125e4, 1.9715909503065514427e3,
    1.3314166789178437745e2, 3.3871328727963666080e0,
), (
    5.2264952788528545610e3, 2.8729085735721942674e4, 3.9307895800092710610e4,
    2.1213794301586595867e4, 5.3941960214247511077e3, 6.8718700749205790830e2,
    4.2313330701600911252e1, 1.0,
)
_TAIL = (
    7.74545014278341407640e-4, 2.27238449892691845833e-2, 2.41780725177450611770e-1,
    1.27045825245236838258e0, 3.64784832476320460504e0, 5.76949722146069140550e0,
    4.63033784615654529590e0, 1.42343711074968357734e0,
), (
    1.05075007164441684324e-9, 5.47593808499534494600e-4, 1.51986665636164571966e-2,
    1.48103976427480074590e-1, 6.89767334985100004550e-1, 1.67638483018380384940e0,
    2.05319162663775882187e0, 1.0,
)
_FAR_TAIL = (
    2.01033439929228813265e-7, 2.71155556874348757815e-5, 1.24266094738807843860e-3,
    2.65321895265761230930e-2, 2.96560571828504891230e-1, 1.78482653991729133580e0,
    5.46378491116411436990e0, 6.65790464350110377720e0,
), (
    2.04426310338993978564e-15, 1.42151175831644588870e-7, 1.84631831751005468180e-5,
    7.86869131145613259100e-4, 1.48753612908506148525e-2, 1.36929880922735805310e-1,
    5.99832206555887937690e-1, 1.0,
)
# fmt: on


@inlined
def normal_quantile(u: float) -> float:
    """For u in (0, 1). Every branch is computed, and one is kept."""
    q = u - 0.5
    centre = 0.180625 - q * q
    r = math.sqrt(-log(min(u, 1 - u)))
    top, bottom = polynomial(r - 1.6, _TAIL[0]), polynomial(r - 1.6, _TAIL[1])
    if r > 5:
        top, bottom = polynomial(r - 5, _FAR_TAIL[0]), polynomial(r - 5, _FAR_TAIL[1])
    top = math.copysign(top, q)
    if centre >= 0:
        top, bottom = q * polynomial(centre, _CENTRE[0]), polynomial(centre, _CENTRE[1])
    quantile: float = top / bottom
    return quantile


def _bulk_polynomial() -> tuple[float, ...]:
    """Φ⁻¹(u) / (u − ½) in powers of w − _BULK/2, where w = −log 4u(1 − u) is at most _BULK."""
    size, quantile = 22, NormalDist().inv_cdf
    nodes = np.cos(np.pi * (np.arange(size) + 0.5) / size)
    halves = 0.5 * np.sqrt(-np.expm1(-0.5 * _BULK * (1 + nodes)))
    series = chebyshev.chebfit(nodes, [quantile(0.5 - q) / -q for q in halves], size - 1)
    return tuple((chebyshev.cheb2poly(series) / (_BULK / 2) ** np.arange(size))[::-1].tolist())


_BULK, _BLOCK = 6.0, 64
_IN_BULK, _EDGE = _bulk_polynomial(), 0.5 * math.sqrt(-math.expm1(-_BULK))


@kernel
def invert_normal(uniforms: Floats, out: Floats) -> None:
    """All but one in 800 take a single polynomial, in Giles's variable for erf⁻¹ (2012)."""
    for start in range(0, len(out), _BLOCK):
        source, target, beyond = uniforms[start:], out[start : start + _BLOCK], 0
        for i in range(len(target)):  # two short loops overlap better than a long one
            target[i] = -log(4 * source[i] * (1 - source[i]))
        for i in range(len(target)):
            beyond += target[i] > _BULK
            target[i] = (source[i] - 0.5) * polynomial(target[i] - _BULK / 2, _IN_BULK)
        for i in range(len(target) if beyond else 0):
            if abs(source[i] - 0.5) > _EDGE:
                target[i] = normal_quantile(source[i])
