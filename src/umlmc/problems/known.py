"""What is known of a problem before anything is drawn."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from umlmc.numerics.jit import Floats


class RareEvent(NamedTuple):
    """Something that draws may all miss, such as a far discontinuity or a narrow window."""

    chance: float  # that one draw meets it
    # How far it moves the payoff, for all outputs or for each. It is taken to be at least the
    # payoff's own deviation, so 0 stands for a size that is not known.
    size: float | tuple[float, ...] = 0.0
    cause: str = ""  # in words, such as "the payoff's discontinuity at x = 9"
    # Is the chance only an upper bound? The draws themselves must then show that they have met the
    # event, and the planner tries to sample towards it.
    is_bound: bool = False
    is_narrow: bool = False  # would no change of drift make it common?

    @classmethod
    def bounded(
        cls, chance: float, sizes: Floats, cause: str, is_narrow: bool = False
    ) -> "RareEvent":
        """One whose chance is at most this."""
        size = tuple(sizes.tolist()) if len(sizes) > 1 else float(sizes[0])
        return cls(float(chance), size, cause, True, is_narrow)


@dataclass(frozen=True)
class Known:
    """Facts from theory, or from a problem's program. The defaults claim nothing."""

    # The levels.
    min_level: int = 0  # the coarser ones would mislead a pilot
    safe_level: int | None = 0  # the coarser ones can give NaN. None if all can
    max_level: int | None = None  # whose mean is the value wanted. No deeper one is drawn

    # The rates: E Δ_ℓ² = O(2^(−βℓ)), and the cost of Δ_ℓ grows like 2^(γℓ).
    variance_rate: float | None = None  # a β that is guaranteed
    rate_from: int = 0  # the level from which it holds, since coarser ones miss a narrow feature
    best_rate: float = math.inf  # the largest β that can be believed
    cost_rate: float | None = None  # γ, if the first levels' costs would overstate it

    # The draws.
    precision: float = 0.0  # of the formula behind one. No smaller error is claimed
    jumps: bool = False  # is one discontinuous, as a function of its uniforms?
    flips: bool = False  # can a difference be a whole discontinuity, at any level?
    smooth: bool = False  # or is it so smooth that draws can agree only if they are constant?
    rare_events: tuple[RareEvent, ...] = ()  # for which the error allows until draws meet them
    places: tuple[float, ...] = ()  # the date or strike of each output, if they share a unit

    cautions: tuple[str, ...] = ()  # reasons to doubt all this, for the user
