"""Keep the first rows of the state on every date, in the last rows of the tile."""

from umlmc.numerics.jit import Floats, inner
from umlmc.sde.stages import Observer


@inner
def _record(x: Floats, date: int, terms: Floats) -> None:
    dates, width = int(terms[0]), int(terms[1])
    for row in range(width):
        source, target = x[row], x[(date - dates) * width + row]
        for i in range(len(source)):
            target[i] = source[i]


def observer(dates: int, width: int) -> Observer:
    """The payoff's terms must start with `dates` and `width`."""
    return Observer(scratch=dates * width, record=_record)
