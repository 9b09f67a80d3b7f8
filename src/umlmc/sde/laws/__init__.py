"""Draw from any law of one number, as a function of one normal.

table    that function as a piecewise polynomial, and the kernel that reads it
fitting  the table of a SciPy distribution, or of a function of a uniform
bands    its usual values, and those that are rare and far larger
inputs   a random x0 or parameter, drawn once for each path
variety  what holds of an SDE over the range of those parameters
"""

from umlmc.sde.laws.fitting import is_distribution, law_of
from umlmc.sde.laws.table import Law

__all__ = ["Law", "is_distribution", "law_of"]
