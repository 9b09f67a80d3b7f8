"""What a path pays. Thresholds are quantiles of the draft's rough paths, so that they matter."""

from generated.draft import less, short
from generated.pde.equation import Date


def _threshold(draft):
    """Now and then, it is one that a few paths in a thousand pass."""
    if draft.chance(0.12):
        tail = draft.log_uniform(0.003, 0.05)
        return draft.quantile(draft.pick(tail, 1 - tail))
    return draft.quantile(draft.uniform(0.1, 0.9))


def smooth(draft):
    u = f"{less('x', draft.quantile(draft.uniform(0.2, 0.8)))} / {short(draft.spread, 2)}"
    shapes = "x", "x", "x * x", f"({u}) ** 2", f"math.cos({u})", f"math.tanh({u})"
    draft.payoff = ["return " + draft.pick(*shapes, f"math.log1p(({u}) ** 2)")]


def call(draft):
    strike = _threshold(draft)
    gain = less("x", strike)
    draft.payoff = draft.pick(
        [f"return max({gain}, 0.0)"],
        [f"return {draft.uniform(0.8, 1)} * max(-{gain}, 0.0)"],
        [f"if x > {strike}:", f"    return {gain}", "return 0.0"],
        [f"return abs({gain})"],
    )
    draft.payoff_breaks.append(strike)


def digital(draft):
    strike, draft.rough = _threshold(draft), True
    draft.payoff = draft.pick(
        [f"return x > {strike}"],
        [f"return {draft.log_uniform(1e-3, 1e3)} if x <= {strike} else 0.0"],
        [f"return {less('x', draft.quantile(0.5))} / {short(draft.spread, 2)} + (x > {strike})"],
    )
    draft.payoff_breaks.append(strike)


def ramp(draft):
    strike, draft.rough = _threshold(draft), True
    width = short(draft.spread * draft.log_uniform(1e-6, 0.1), 1)
    u = f"{less('x', strike)} / {width}"
    if draft.chance(0.6):
        shape, resolving = f"min(max({u}, 0.0), 1.0)", (0, 1)
    else:
        shape, resolving = f"math.tanh({u})", (-16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16)
    if draft.chance(0.3):
        shape += f" + {less('x', strike)} / {short(draft.spread, 2)}"
    draft.payoff = [f"return {shape}"]
    draft.payoff_breaks += [strike + k * width for k in resolving]


def window(draft):
    low, draft.rough = draft.quantile(draft.uniform(0.05, 0.9)), True
    high = short(low + short(draft.spread * draft.log_uniform(0.02, 2), 2), 12)
    draft.payoff = [
        draft.pick(f"return {low} < x < {high}", f"return 1.0 if {low} <= x < {high} else 0.0")
    ]
    draft.payoff_breaks += [low, high]


def add(draft):
    payoff = draft.pick(smooth, smooth, smooth, call, call, call, digital, digital, ramp, window)
    payoff(draft)
    draft.features.append(payoff.__name__)


def add_early(draft):
    """A note that pays coupons on dates, and may end on any. Return the solver's early dates."""
    count, draft.rough = draft.integer(2, 6), True
    dates = [draft.t(round((k + 1) / count, 3)) for k in range(count)]
    ends, earns = draft.quantile(draft.uniform(0.5, 0.9)), draft.quantile(draft.uniform(0.15, 0.45))
    coupon, discount = draft.uniform(0.02, 0.3), draft.pick(1.0, draft.uniform(0.9, 0.99))
    floor, fall = draft.quantile(draft.uniform(0.05, 0.4)), short(4 * draft.spread, 2)
    lines = [
        "def note(x):",
        "    paid = 0.0",
        f"    for k in range({count}):",
        f"        worth = {discount} ** (k + 1)",
        f"        if x[k] >= {earns}:",
        f"            paid += {coupon} * worth",
        f"        if x[k] >= {ends}:",
        "            return paid + worth",
        f"    if x[-1] < {floor}:",
        f"        return paid + worth * (0.7 + {less('x[-1]', floor)} / {fall})",
        "    return paid + worth",
    ]
    draft.definitions.append("\n".join(lines))
    draft.keywords |= {"payoff": "note", "dates": dates}
    repaid = f"(0.7 + {less('x', floor)} / {fall} if x < {floor} else 1.0)"
    draft.payoff = [f"return {discount**count} * ({coupon} * (x >= {earns}) + {repaid})"]
    draft.payoff_breaks += [earns, ends, floor]

    def on(k):
        worth = discount ** (k + 1)
        return Date(
            dates[k], lambda x: worth * (coupon * (x >= earns) + (x >= ends)), lambda x: x < ends
        )

    return tuple(on(k) for k in range(count - 1))
