"""Normal variates, a vector at a time: from SFC64 by Box–Muller, or from uniforms by inversion."""

import math

import numpy as np
from numpy.random import Generator

from umlmc._elementary import log, polynomial, sine_cosine, uniform
from umlmc._jit import Floats, Words, inlined, kernel

LANES = 128
ROUND = 2 * LANES  # normals made by one pass over the lanes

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


@kernel
def aligned(size: int) -> Floats:
    """An empty vector that starts on a cache line. A vector store across two lines costs double."""
    space = np.empty(size + 7)
    skip = -int(space.ctypes.data >> 3 & 7) % 8
    return space[skip : skip + size]


def seed_lanes(rng: Generator) -> Words:
    """The states of LANES independent SFC64 generators: all the a's, b's, c's, then counters."""
    state = aligned(4 * LANES).view(np.uint64)
    state[:] = rng.integers(2**64, size=4 * LANES, dtype=np.uint64)
    return state


@inlined
def next_bits(state: Words, lane: int) -> np.uint64:
    """One step of Doty-Humphrey's SFC64, the generator of `numpy.random.SFC64`."""
    a, b, c = state[lane], state[LANES + lane], state[2 * LANES + lane]
    counter = state[3 * LANES + lane]
    bits: np.uint64 = a + b + counter
    state[lane] = b ^ (b >> np.uint64(11))
    state[LANES + lane] = c + (c << np.uint64(3))
    state[2 * LANES + lane] = (c << np.uint64(24) | c >> np.uint64(40)) + bits
    state[3 * LANES + lane] = counter + np.uint64(1)
    return bits


@kernel
def fill_normals(state: Words, out: Floats, size: int, variance: float) -> None:
    """Fill out[:size] with N(0, variance). `out` needs room for `size` rounded up to a ROUND."""
    for start in range(0, size, ROUND):
        block = out[start : start + ROUND]
        # Two short loops overlap their iterations better than one long one.
        for lane in range(LANES):
            block[lane] = -2 * variance * log(uniform(next_bits(state, lane)))
        for lane in range(LANES):
            radius = math.sqrt(block[lane])
            bits = next_bits(state, lane)
            sine, cosine = sine_cosine((uniform(bits) - 0.5) * (math.pi / 2))
            # Two bits that the angle did not use choose the quarter of the circle.
            cosine = -cosine if bits & np.uint64(1) else cosine
            swap = bits & np.uint64(2)
            block[lane] = radius * (sine if swap else cosine)
            block[LANES + lane] = radius * (cosine if swap else sine)


@kernel
def invert_normal(uniforms: Floats, out: Floats) -> None:
    """The standard normal quantiles of values in (0, 1). Every branch is computed, one is kept."""
    for i in range(len(out)):
        q = uniforms[i] - 0.5
        centre = 0.180625 - q * q
        r = math.sqrt(-log(min(uniforms[i], 1 - uniforms[i])))
        top, bottom = polynomial(r - 1.6, _TAIL[0]), polynomial(r - 1.6, _TAIL[1])
        if r > 5:
            top, bottom = polynomial(r - 5, _FAR_TAIL[0]), polynomial(r - 5, _FAR_TAIL[1])
        top = math.copysign(top, q)
        if centre >= 0:
            top, bottom = q * polynomial(centre, _CENTRE[0]), polynomial(centre, _CENTRE[1])
        out[i] = top / bottom
