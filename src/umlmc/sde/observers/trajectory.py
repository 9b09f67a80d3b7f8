"""The state on every date."""

from umlmc.numerics.jit import Floats, inner
from umlmc.sde.observers import dates
from umlmc.sde.stages import Payoff, Roughness


@inner
def _pay(x: Floats, t: float, terms: Floats, out: Floats) -> None:
    for row in range(len(out)):
        source, target = x[row - len(out)], out[row]
        for i in range(len(source)):
            target[i] = source[i]


def payoff(count: int, width: int = 1) -> Payoff:
    """The first `width` rows, on each of `count` dates."""
    kept = dates.observer(count, width)
    return Payoff(_pay, (count, width), kept, (count * width,), roughness=Roughness.SMOOTH)
