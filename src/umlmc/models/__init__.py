"""The built-in models. With no arguments, each is the paper's problem.

`payoff` is "value" (the state, undiscounted), "call" or "put", or one of those two prefixed by
"asian-", "lookback-" (floating strike), "fixed-lookback-", "digital-" (pays 1), or "down-and-out-",
"down-and-in-",
"up-and-out-", "up-and-in-" (these need `barrier`). Options are discounted at `rate` from the
`horizon`, and look at the `dates`, or else at all times. `payoff` may also be a function of the
last state, or of the states on the dates, which is not discounted. Every model has `replace` and
`gradient`.

`built_in` defines the paper's, and `with_jumps` two more for the command line. Each is the same
kind of model as an `SDE`: `equations` has their drifts and diffusions, `price_jumps` their jumps,
and `calls` what they do with their arguments. `loading` finds a problem by name.
"""

from umlmc.models.built_in import BY_NAME as BY_NAME
from umlmc.models.built_in import cir, gbm, heston, modified_gbm
from umlmc.models.with_jumps import bates, merton

ON_COMMAND_LINE = BY_NAME | {"merton": merton, "bates": bates}

__all__ = ["cir", "gbm", "heston", "modified_gbm"]
