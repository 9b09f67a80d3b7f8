"""Draw CIR exactly on a mesh, and then exactly in the middle of each step.

A step is the second formula of `chi_squared`, which holds for any d. It says that the process is
the square of a Gaussian one, plus a remainder that starts at E; or only the remainder, if E takes
all of the start. Given the end, the first is a Brownian bridge, and the second is a squared Bessel
bridge, whose middle is a noncentral χ² with d + 3 degrees of freedom, or else d (Pitman and Yor
1982). So the normal behind the first is independent of all the ends, and it makes nearly all of the
middle's noise. A coarse path needs just such a normal to monitor a barrier as the fine path does.
"""

import math

from umlmc.numerics.elementary import exp
from umlmc.numerics.jit import Floats, inlined, kernel
from umlmc.sde.schemes.forms import chi_squared
from umlmc.sde.schemes.forms.chi_squared import Variance, look_up

# The normals of a step: the Gaussian part's, E's and the central χ²'s; the same for the remainder's
# middle; and the Gaussian part's middle.
ENDS, BULGE, WITH_MIDDLE = 3, 6, 7
_ARRIVAL, _CENTRAL, _WIDER = 0, 1, 3  # the tables: of E, of d and d + 1, and of d + 3 and d + 4


def parameters(variance: Variance) -> Floats:
    """σ must not be 0."""
    d = chi_squared.freedom(*variance)
    return chi_squared.tabled(variance, [2.0, d, d + 1, d + 3, d + 4])


@inlined
def _scale(kappa: float, sigma: float, h: float) -> float:
    return 0.25 * sigma * sigma * (-math.expm1(-kappa * h) / kappa if kappa else h)


@inlined
def _noncentral(centre: Floats, tables: Floats, scale: float, z: Floats, p: Floats) -> None:
    """For scale·χ²(centre/scale), whose degrees of freedom are those of `tables`.

    Of the normals, z[1] becomes what E leaves of the centre, and z[2] the central part.
    """
    left, central = z[1], z[2]
    for i in range(len(left)):
        left[i] = look_up(p, _ARRIVAL, -left[i])
    for i in range(len(left)):
        left[i] = centre[i] - scale * exp(left[i])
    for i in range(len(left)):
        central[i] = look_up(p, int(tables[i]) + (left[i] > 0), central[i])
    for i in range(len(left)):
        central[i] = scale * exp(central[i])


@kernel
def draw(z: Floats, h: float, p: Floats, values: Floats, scratch: Floats) -> None:
    """Fill values[1:] from values[0]: with the ends of the steps, or with their middles too.

    `z` is standard normal, as (steps, ENDS or WITH_MIDDLE, paths). Its BULGE raises the
    middle, and the rest is used up. `scratch` has two rows.
    """
    (steps, kinds, paths), kappa, sigma = z.shape, p[0], p[2]
    stride, centre, tables = 2 if kinds == WITH_MIDDLE else 1, scratch[0], scratch[1]
    keep, scale, growth = math.exp(-kappa * h), _scale(kappa, sigma, h), math.exp(0.5 * kappa * h)
    # The clock that makes CIR a squared Bessel process has this share in each half.
    early, late = 1 / (1 + growth), growth / (1 + growth)
    spread, inner_scale = math.sqrt(scale), scale * early * late
    inner_spread = math.sqrt(inner_scale)
    for k in range(steps):
        start, end, left, central = values[stride * k], values[stride * (k + 1)], z[k, 1], z[k, 2]
        for i in range(paths):
            centre[i], tables[i] = keep * start[i], _CENTRAL
        _noncentral(centre, tables, scale, z[k], p)
        for i in range(paths):
            root = math.sqrt(abs(left[i])) + spread * z[k, 0, i]
            end[i] = (root * root if left[i] > 0 else 0.0) + central[i]
        if stride == 1:
            continue
        middle, bulge, rest = values[2 * k + 1], z[k, BULGE], z[k, ENDS:]
        for i in range(paths):
            mean = math.sqrt(abs(left[i])) + early * spread * z[k, 0, i]
            root = abs(mean) + inner_spread * bulge[i]
            middle[i] = root * root if left[i] > 0 else 0.0
        for i in range(paths):
            taken = centre[i] - max(left[i], 0.0)
            centre[i] = late * late * taken + early * early * central[i]
            tables[i] = _WIDER if left[i] > 0 else _CENTRAL
        _noncentral(centre, tables, inner_scale, rest, p)
        for i in range(paths):
            root = math.sqrt(abs(rest[1, i])) + inner_spread * rest[0, i]
            middle[i] = growth * (middle[i] + (root * root if rest[1, i] > 0 else 0.0) + rest[2, i])
