"""What `heston_path` keeps of each step, and what it pays in the end. On symbols.

A barrier is not watched by a weight, as other walls are. Where V meets zero the bridge has no width
to smooth it, and if ρ < 0 that is just where S peaks, so β would be about 1.1. Instead the path is
drawn without the normal Z that places the end of the other Brownian motion. Z moves all of the path
one way, so the option survives on one side of a threshold, and the mean over Z has a closed form.
"""

import math
from itertools import pairwise

from umlmc.compiler.emit import loops
from umlmc.compiler.symbols import Graph, Value, apply
from umlmc.sde.payoffs import Named, asian, lookback
from umlmc.sde.stages import Payoff
from umlmc.sde.walls import bridges

# The state is S, log S, the slope of log S in Z, and what has been seen. Each step comes as the
# changes in log S, in its slope and in the clock; then a normal for the coarse path's midpoint, and
# one for the extreme of each half.
CHANGE, SLOPE, CLOCK, BULGE, EARLY, LATE, FACTORS = range(7)
# With jumps, two more follow: their sum in the step, and the worst of their partial sums.
JUMP, WORST, WITH_JUMPS = range(FACTORS, FACTORS + 3)
_FARTHEST = 40.0  # deviations of Z


def _threshold(rooms: list[Value], slopes: list[Value], least: Value) -> Value:
    """The y above which both of room + slope·y are positive, with a product above `least`."""
    one, other, square = rooms[0] * slopes[1], rooms[1] * slopes[0], slopes[0] * slopes[1]
    root = apply("sqrt", (one - other) * (one - other) + 4 * square * least)
    near = 2 * (least - rooms[0] * rooms[1]) / (one + other + root)
    return apply("select", one + other > 0, near, (root - one - other + 1e-300) / (2 * square))


def watch(named: Named, is_coarse: bool, has_jumps: bool) -> loops.Loop:
    graph, sign = Graph(), named.contract.sign
    price, start, slope, seen = graph.inputs("x", range(4))
    w = graph.inputs("w", range(WITH_JUMPS))
    logs, slopes, clock = [start, start + w[CHANGE]], [slope, slope + (w[SLOPE] + 1e-50)], w[CLOCK]
    moved = apply("exp", logs[-1])
    if is_coarse:
        logs.insert(1, 0.5 * (logs[0] + logs[1] + apply("sqrt", clock) * w[BULGE]))
        slopes.insert(1, 0.5 * (slopes[0] + slopes[1]))
        clock = 0.5 * clock
    if named.style == "asian-":
        seen = seen + 0.5 * graph.inputs("h", [0])[0] * (price + moved)
    elif named.style == "lookback-":
        for half, (one, other) in enumerate(pairwise(logs)):
            lowest = bridges.lowest(sign * one, sign * other, clock, w[EARLY + half])
            seen = apply("smaller", seen, sign * apply("exp", sign * lowest))
    else:
        wall = math.log(max(named.contract.barrier, 1e-300))
        rooms = [named.side * (each - wall) for each in logs]
        for half in range(len(logs) - 1):
            least = 0.5 * clock * bridges.exponential(w[EARLY + half])
            ends = slice(half, half + 2)
            seen = apply("larger", _threshold(rooms[ends], slopes[ends], least), seen)
    if has_jumps:
        worst = logs[-1] + w[WORST]
        if named.style == "lookback-":
            seen = apply("smaller", seen, sign * apply("exp", worst))
        elif named.has_wall:
            seen = apply("larger", named.side * (wall - worst) / slopes[-1], seen)
        logs[-1] += w[JUMP]
        moved = apply("exp", logs[-1])
    return loops.advancing(graph.program([moved, logs[-1], slopes[-1], seen]), 0)


def _between(low: Value, high: Value) -> Value:
    """The chance of a normal, from the nearer tail."""
    side = apply("select", low > 0, -1.0, 1.0)
    return side * (apply("ndtr", side * high) - apply("ndtr", side * low))


def _barrier(named: Named) -> Payoff:
    graph, contract = Graph(), named.contract
    price, log, slope, threshold = graph.inputs("x", range(4))
    at_the_money = (math.log(max(contract.strike, 1e-300)) - log) / slope
    low: Value = -_FARTHEST
    high: Value = _FARTHEST
    survives_above = (named.side > 0) != named.knocks_in
    for bound, is_lower in (
        (named.side * threshold, survives_above),
        (at_the_money, contract.sign > 0),
    ):
        if is_lower:
            low = apply("smaller", apply("larger", bound, low), high)
        else:
            high = apply("larger", apply("smaller", bound, high), low)
    forward = price * apply("exp", 0.5 * slope * slope)
    gain = forward * _between(low - slope, high - slope) - contract.strike * _between(low, high)
    loop = loops.evaluating(graph.program([contract.discount * contract.sign * gain]), 0)
    return Payoff(loop.kernel, loop.parameters([]))


def payoff(named: Named) -> tuple[Payoff, float]:
    """And the start of what is seen."""
    if named.style == "asian-":
        return asian.of_integral(named.contract), 0.0
    if named.style == "lookback-":
        return lookback.of_extreme(named.contract), math.inf
    return _barrier(named), -_FARTHEST
