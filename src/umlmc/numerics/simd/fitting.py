"""Where every coefficient comes from: interpolation at Chebyshev's nodes, in 50 digits.

That is within a small factor of the best polynomial. A fit takes about a millisecond, and is made
when its function is first written out.
"""

import math
from collections.abc import Callable
from decimal import Context, Decimal, localcontext
from functools import cache

PRECISE = Context(prec=50)
_NEGLIGIBLE = Decimal("1e-50")


@cache
def fit(
    function: Callable[[Decimal], Decimal], low: float, high: float, terms: int
) -> tuple[float, ...]:
    """The coefficients of a polynomial like `function` from `low` to `high`, highest first."""
    angles = (math.pi * (k + 0.5) / terms for k in range(terms))
    with localcontext(PRECISE):
        # Short nodes are the same whatever the last bit of the platform's cosine.
        shares = [Decimal(f"{(1 + math.cos(angle)) / 2:.6f}") for angle in angles]
        nodes = [Decimal(low) + (Decimal(high) - Decimal(low)) * share for share in shares]
        differences = [function(node) for node in nodes]
        for order in range(1, terms):  # Newton's divided differences
            for k in range(terms - 1, order - 1, -1):
                rise = differences[k] - differences[k - 1]
                differences[k] = rise / (nodes[k] - nodes[k - order])
        powers: list[Decimal] = []
        for node, difference in zip(nodes[::-1], differences[::-1], strict=True):
            pairs = zip([*powers, difference], [Decimal(0), *powers], strict=True)
            powers = [own - node * higher for own, higher in pairs]
    return tuple(map(float, powers))


def series(first: Decimal, ratio: Callable[[int], Decimal]) -> Decimal:
    """The sum of terms that start with `first`. Term n is ratio(n) times the one before."""
    total, term, n = first, first, 0
    while abs(term) > _NEGLIGIBLE:
        n += 1
        term *= ratio(n)
        total += term
    return total


with localcontext(PRECISE):
    LN2 = Decimal(2).ln()
    PI = series(Decimal(3), lambda n: Decimal((2 * n - 1) ** 2) / (8 * n * (2 * n + 1)))  # 6 asin ½


def parts(constant: Decimal, *bits: int) -> tuple[float, ...]:
    """Positive floats with so many bits each, which add up to `constant`."""
    found = []
    with localcontext(PRECISE):
        for length in bits:
            shift = length - math.frexp(constant)[1]
            found.append(math.ldexp(int(constant * 2**shift), -shift))
            constant -= Decimal(found[-1])
    return tuple(found)
