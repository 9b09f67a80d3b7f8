"""What is known of a problem before anything is drawn."""

import math
from dataclasses import dataclass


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
    jumps: bool = False  # does one jump, as a function of its uniforms?
    flips: bool = False  # can a difference be a whole jump at any level, and only grow rarer?
    smooth: bool = False  # or is it so smooth that draws can agree only if they are constant?
    rare_chances: tuple[float, ...] = ()  # that one meets each far kink, bump or narrow window

    cautions: tuple[str, ...] = ()  # reasons to doubt all this, for the user
