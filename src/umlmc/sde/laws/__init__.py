"""Draw from any law of one number, as a function of one normal.

table    that function as a piecewise polynomial, and the kernel that reads it
search   what any function of a draw does, by bounds on its program
fitting  the table of a SciPy distribution, or of a function of a uniform
bands    its usual values, and those that are rare and have a far larger effect
warps    importance sampling of those bands
"""

from umlmc.sde.laws.fitting import is_distribution, law_of
from umlmc.sde.laws.table import Law

__all__ = ["Law", "is_distribution", "law_of"]
