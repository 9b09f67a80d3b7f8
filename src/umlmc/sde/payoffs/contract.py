"""The terms that named payoffs share."""

from typing import NamedTuple

from umlmc.numerics.jit import inlined


class Contract(NamedTuple):
    """Kernels get it as their `terms`, in this order."""

    discount: float
    sign: float  # +1 for a call, −1 for a put
    strike: float
    barrier: float
    x0: float
    dates: int  # how many the option looks at, or 0 if it watches all the time
    starts_on_a_date: bool


# Their places in `terms`. A payoff's own follow.
DISCOUNT, SIGN, STRIKE, BARRIER, X0, DATES, STARTS_ON_A_DATE, OWN = range(8)


@inlined
def intrinsic(value: float, discount: float, sign: float, strike: float) -> float:
    gain = sign * (value - strike)
    return 0.0 if gain < 0 else discount * gain  # this way round, NaN is kept
