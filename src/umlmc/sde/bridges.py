"""What a standard Brownian bridge does beside one straight boundary, or between two. On symbols.

A bridge is given by its distance from each boundary, `before` and `after` a step of length h.
Every formula here is exact. So a coarse step that is `split` at a Brownian midpoint has, on
average, the chances of the whole step, and the levels telescope whatever the distances were made
from.
"""

from collections.abc import Sequence
from typing import NamedTuple

from umlmc.compiler.symbols import Value, apply

Distances = Sequence[Value]

# The least product of the widths, over h, at which `_first` is exact: it leaves out exp(−4 × this).
_LEAST_WIDTH = 9.5
_LEAST = -300.0  # the logarithm of a chance that counts

_FAR = -64.0  # and of one for which a step looks at the boundaries at all. That is 1e-28


class Chances(NamedTuple):
    survival: Value
    exits: list[Value]  # through each boundary, before any other


def _positive(value: Value) -> Value:
    return apply("larger", value, 0.0)  # this way round, NaN is kept


def _decay(exponent: Value) -> Value:
    """Its exponential, but never subnormal, which would make every later product slow."""
    return apply("select", exponent < _LEAST, 0.0, apply("exp", apply("larger", exponent, _LEAST)))


def _first(near: Distances, far: Distances, rate: Value) -> Value:
    """The chance that a bridge which ends inside meets the near boundary first (Anderson 1960).

    Each boundary has its distance at the start and at the end. The terms count paths that meet it,
    less those that met the far one before, plus those that met the near one before that.
    """
    start, end = near[0], _positive(near[1])
    widths = (near[0] + far[0], near[1] + far[1])
    once = _decay(rate * (start * end))
    twice = _decay(rate * (end * widths[0] + far[0] * widths[1]))
    thrice = _decay(rate * ((start + widths[0]) * (end + widths[1])))
    return _positive(once - twice + thrice)


def chances(before: Distances, after: Distances, h: Value) -> Chances:
    """A bridge that starts or ends beyond a boundary has a survival of exactly 0."""
    rate, starts = -2 / h, [_positive(distance) for distance in before]
    if len(before) == 1:
        hit = _decay(rate * (starts[0] * _positive(after[0])))
        return Chances(1 - hit, [hit])
    one, other = (starts[0], after[0]), (starts[1], after[1])
    firsts = _first(one, other, rate), _first(other, one, rate)
    exits = [apply("select", after[k] <= 0, 1 - firsts[1 - k], firsts[k]) for k in (0, 1)]
    least = apply("smaller", apply("smaller", *starts), apply("smaller", *after))
    return Chances(apply("select", least <= 0, 0.0, _positive(1 - exits[0] - exits[1])), exits)


def is_near(before: Distances, after: Distances, h: Value) -> Value:
    """Whether the bridge has any chance worth working out of meeting a boundary. NaN has."""
    far: Value = 1.0
    for start, end in zip(before, after, strict=True):
        far = far * (_positive(start) * end > -0.5 * _FAR * h)
    return 1 - far


def widened(before: Distances, after: Distances, h: Value) -> tuple[Distances, Distances]:
    """Two boundaries, scaled up if the step is too long for their series. Deep levels never are."""
    if len(before) == 1:
        return before, after
    width = _positive(before[0]) + _positive(before[1])
    # Distance is a guess beyond a boundary, and must not leave the two with no width between them.
    after = [
        apply("select", other < 0, apply("larger", own, 0.5 * width - other), own)
        for own, other in (after, after[::-1])
    ]
    product = width * (after[0] + after[1])
    square = apply("larger", _LEAST_WIDTH * h / apply("larger", product, 1e-100 * h), 1.0)
    scale = apply("sqrt", square)
    return [scale * distance for distance in before], [scale * distance for distance in after]


def midpoint(before: Distances, after: Distances, bulge: Value) -> Distances:
    """`bulge` is normal, with variance h/4. It moves the midpoint away from the first boundary."""
    return [
        0.5 * (a + b) + sign * bulge for a, b, sign in zip(before, after, (1, -1), strict=False)
    ]


def split(before: Distances, after: Distances, h: Value, bulge: Value) -> Chances:
    """As `chances`, given the midpoint too."""
    middle = midpoint(before, after, bulge)
    early, late = chances(before, middle, 0.5 * h), chances(middle, after, 0.5 * h)
    exits = [a + early.survival * b for a, b in zip(early.exits, late.exits, strict=True)]
    return Chances(early.survival * late.survival, exits)


def when(before: Value, after: Value, h: Value) -> Value:
    """The mean share of the step that a bridge takes to meet a boundary, if it does, to within 6%.

    That is the first distance times Mills's ratio of both. Any share would give the same limit, but
    this one makes the levels differ less.
    """
    start = _positive(before)
    both = start + abs(after)
    return 2 * start / (both + apply("sqrt", both * both + 2.5 * h))


def exponential(normal: Value) -> Value:
    return -apply("log", apply("ndtr", normal) + 1e-300)


def lowest(before: Value, after: Value, h: Value, normal: Value) -> Value:
    """A draw of the least distance on the way, from an independent standard `normal`."""
    reach = (after - before) * (after - before) + 2 * h * exponential(normal)
    return 0.5 * (before + after - apply("sqrt", reach))
