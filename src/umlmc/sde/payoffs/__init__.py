"""The options that have names. Each file has a function from a sign to a `Style`.

The sign is +1 for a call, and −1 for a put. To add an option, write such a function, and enter it
in `_FAMILIES`.

style                                        what an option must provide
european, digital, asian, lookback, barrier  the options
"""

from collections.abc import Callable
from functools import partial

from umlmc.sde.payoffs import asian, barrier, digital, european, lookback
from umlmc.sde.payoffs.style import Style

_FAMILIES: dict[str, Callable[[float], Style]] = {
    "": european.style,
    "digital-": digital.style,
    "asian-": asian.style,
    "lookback-": lookback.floating,
    "fixed-lookback-": lookback.fixed,
    "down-and-out-": partial(barrier.style, side=1, knocks_in=False),
    "down-and-in-": partial(barrier.style, side=1, knocks_in=True),
    "up-and-out-": partial(barrier.style, side=-1, knocks_in=False),
    "up-and-in-": partial(barrier.style, side=-1, knocks_in=True),
}
OPTIONS = {
    prefix + right: family(sign)
    for prefix, family in _FAMILIES.items()
    for right, sign in (("call", 1.0), ("put", -1.0))
}
