"""The built-in models. With no arguments, each is the paper's problem.

`payoff` is "value" (the final state, undiscounted), "call" or "put", or, for the scalar models,
one of those two prefixed by "asian-", "lookback-" (floating strike), "digital-" (pays 1), or
"down-and-out-", "down-and-in-", "up-and-out-", "up-and-in-" (these need `barrier`). Paths are
monitored continuously, and options are discounted at `rate`.

`built_in` defines them, and `loading` finds one, or a user's problem, by name.
"""

from umlmc.models.built_in import BY_NAME as BY_NAME
from umlmc.models.built_in import cir, gbm, heston, modified_gbm

__all__ = ["cir", "gbm", "heston", "modified_gbm"]
