"""What coefficients are made of. Each function adds one part to a `Draft`.

No coefficient jumps in the state, and the diffusion keeps away from zero, so Milstein's levels
decay fast enough. A kink in the diffusion is a jump in the tangent's diffusion, whose levels do
not. Such a problem is left out of the gradients.
"""

import math

import numpy as np

from generated.draft import less, short

BELL = (-5.0, -3.0, -1.5, 0.0, 1.5, 3.0, 5.0)  # widths from its centre, that resolve exp(−u²)


def base(draft):
    """A smooth drift and diffusion."""
    rate, level = draft.log_uniform(0.3, 4), round(draft.uniform(-1, 1), 1)
    size, pitch = draft.uniform(0.3, 1.5), draft.uniform(0.7, 3)
    drifts = {
        "constant drift": repr(short(level / 2)),
        "linear drift": f"-{rate} * {less('z', level)}",
        "sine drift": f"{size} * math.sin({pitch} * z)",
        "tanh drift": f"{size} * math.tanh({pitch} * z) - z",
        "cubic drift": f"{size} * z - z**3",
        "saturating drift": f"{level} - {rate} * z / math.sqrt(1 + z * z)",
    }
    depth, noise = draft.uniform(0.1, 0.5), draft.uniform(0.4, 1.2)
    shapes = {
        "additive noise": None,
        "cosine noise": f"(1 + {depth} * math.cos({pitch} * z))",
        "sigmoid noise": f"(1 + {depth} * math.tanh(z))",
        "peaked noise": f"(0.7 + {depth} / (1 + z * z))",
        "growing noise": f"math.sqrt(1 + {short(depth / 2)} * z * z)",
    }
    if draft.geometric:  # or x would blow up
        del shapes["growing noise"]
    drift, shape = draft.pick(*drifts), draft.pick("additive noise", *shapes)
    draft.terms.append(drifts[drift])
    draft.factors += filter(None, (repr(noise), shapes[shape]))
    draft.features += [drift, shape]
    if drift == "cubic drift":
        draft.tails = 1.0
    elif shape == "growing noise":
        draft.tails = 12.0


def ripple(draft):
    size, pitch, centre = draft.uniform(-0.8, 0.8), draft.uniform(0.5, 2), draft.uniform(-1, 1)
    u = f"{pitch} * {less('z', centre)}"
    shape = draft.pick("math.cos({})", "math.atan({})", "math.erf({})", "math.exp(-({}) ** 2)")
    draft.terms.append(f"{size} * {shape.format(u)}")


def season(draft):
    pitch = short(2 * math.pi * draft.uniform(0.3, 3) / draft.horizon)
    if draft.chance(0.6):
        draft.terms.append(f"{draft.uniform(-2, 2)} * math.sin({pitch} * t)")
    else:
        draft.factors.append(f"(1 + {draft.uniform(0.1, 0.5)} * math.cos({pitch} * t))")


def kink(draft):
    centre, slope = round(draft.uniform(-1.5, 1.5), 2), draft.uniform(0.3, 2)
    u = less("z", centre)
    term = draft.pick(
        f"-{slope} * max({u}, 0.0)",
        f"-{slope} * min({u}, 0.0)",
        f"{short(draft.sign() * slope / 4)} * abs{u if centre else '(z)'}",
        f"(-{slope} * {u} if z > {centre} else 0.0)",
        f"{short(draft.sign() * slope)} * min(max({u}, -0.5), 0.5)",
    )
    if draft.geometric and "abs" in term:  # x·|x| could blow up
        term = "-" + term.lstrip("-")
    draft.terms.append(term)
    draft.kink_at(
        *([centre - 0.5, centre + 0.5] if "0.5)" in term and "min(max" in term else [centre])
    )


def far_kink(draft):
    """A soft wall that few paths meet."""
    side, stiffness = 1 if draft.geometric else draft.sign(), draft.log_uniform(2, 30)
    centre = round(side * draft.uniform(2, 4.5), 2)
    draft.terms.append(f"-{stiffness} * {'max' if side > 0 else 'min'}({less('z', centre)}, 0.0)")
    draft.kink_at(centre, centre + side * 0.4, centre + side)


def noise_kink(draft):
    centre, slope = round(draft.uniform(-1.5, 1.5), 2), draft.uniform(0.1, 0.5)
    if draft.chance(0.5):
        draft.factors.append(f"(1 + {slope} * min(abs({less('z', centre)}), 1.5))")
        draft.kink_at(centre - 1.5, centre, centre + 1.5)
    else:
        draft.factors.append(f"(1 - {slope} * max(min({less('z', centre)}, 1.0), 0.0))")
        draft.kink_at(centre, centre + 1)
    draft.has_gradient = False


def _bump(draft, narrowest):
    centre, width = round(draft.uniform(-2, 2), 2), short(draft.log_uniform(narrowest, 0.3), 2)
    u = f"{less('z', centre)} / {width}"
    if draft.chance(0.3):
        draft.kink_at(centre - width, centre, centre + width)
        return f"max(1 - abs({u}), 0.0)", True
    draft.kink_at(*(centre + width * k for k in BELL))
    return f"math.exp(-(({u}) ** 2))", False


def bump(draft):
    draft.terms.append(f"{draft.sign() * draft.log_uniform(0.5, 5)} * {_bump(draft, 0.003)[0]}")


def noise_bump(draft):
    shape, kinked = _bump(draft, 0.03)
    draft.factors.append(f"(1 + {draft.uniform(-0.3, 0.5)} * {shape})".replace("+ -", "- "))
    if kinked:
        draft.has_gradient = False


def knots(draft, low, high, most):
    """Shares or standard states: evenly spaced, or at random but never very close."""
    count = draft.integer(4, most)
    gaps = np.ones(count - 1) if draft.chance(0.5) else draft.rng.uniform(0.3, 1, count - 1)
    return np.round(low + (high - low) * np.append(0, gaps.cumsum()) / gaps.sum(), 3).tolist()


def state_knots(draft, most=16):
    return [draft.x(z) for z in knots(draft, -2.5, draft.uniform(2, 4), most)]


def walk(draft, count):
    """Values between −1 and 1 that wander."""
    values = draft.rng.standard_normal(count).cumsum()
    values -= values.mean()
    return values / np.abs(values).max()


def place(draft, lookup, count):
    """Put a curve in the drift or in the diffusion. `lookup` gives its text from its values."""
    values, in_drift = walk(draft, count), draft.chance(0.4)
    if in_drift:
        draft.terms.append(lookup(np.round(draft.uniform(0.3, 1.5) * values, 3).tolist()))
    else:
        draft.factors.append(lookup(np.round(1 + draft.uniform(0.1, 0.4) * values, 3).tolist()))
    return in_drift


def _table(draft, variable, points):
    def lookup(values):
        names = (
            draft.define("KNOTS", f"np.array({points})"),
            draft.define("VALUES", f"np.array({values})"),
        )
        return f"np.interp({variable}, {', '.join(names)})"

    return place(draft, lookup, len(points))


def table(draft):
    points = state_knots(draft)
    draft.breaks += points
    if not _table(draft, "x", points):
        draft.has_gradient = False


def time_table(draft):
    points = [draft.t(share) for share in knots(draft, 0, 1, 10)]
    draft.times += points
    _table(draft, "t", points)


def switch(draft):
    """A change of regime at a known time."""
    when = draft.t(round(draft.uniform(0.05, 0.95), 2))
    draft.times.append(when)
    if draft.chance(0.5):
        draft.terms.append(f"({draft.uniform(-1.5, 1.5)} if t < {when} else 0.0)")
    else:
        draft.statements["diffusion"] += [
            f"if t >= {when}:",
            f"    value *= {draft.uniform(0.5, 1.6)}",
        ]


def pulse(draft):
    """However short, it moves the state by a fair part of its spread."""
    width = short(draft.log_uniform(1e-8, 0.03), 1)
    start, length = draft.t(round(draft.uniform(0.05, 0.9), 2)), draft.t(width)
    height = short(draft.sign() * draft.uniform(0.2, 1) / width)
    end, form = (
        short(start + length, 14),
        draft.pick("box", "box", "train", "bell", "pull", "burst"),
    )
    during = f"if {start} <= t < {end}:"
    if form == "bell":
        draft.terms.append(f"{short(height / 2)} * math.exp(-(((t - {start}) / {length}) ** 2))")
        draft.times += [t for k in BELL if 0 < (t := start + k * length) < draft.horizon]
    elif form == "train":
        count = draft.integer(2, 8)
        period = draft.t(short(1 / (count + 0.3), 2))
        offset = short(period * draft.uniform(0.1, 0.6), 2)
        during = f"if {offset} <= t % {period} < {short(offset + length, 14)}:"
        draft.statements["drift"] += [during, f"    value += {short(2 * height / count)}"]
        edges = (
            k * period + t for k in range(count + 2) for t in (offset, short(offset + length, 14))
        )
        draft.times += [t for t in edges if t < draft.horizon]
    else:
        draft.times += [start, end]
        if form == "box":
            draft.statements["drift"] += [during, f"    value += {height}"]
        elif form == "pull":
            draft.statements["drift"] += [during, f"    value -= {abs(height)} * z"]
        else:
            draft.statements["diffusion"] += [
                during,
                f"    value *= {short(abs(height / 2) ** 0.5)}",
            ]


SMOOTH = (ripple, season)
IN_STATE = (kink, far_kink, noise_kink, bump, noise_bump, table)
IN_TIME = (time_table, switch)
ALL = (*SMOOTH, *IN_STATE, *IN_TIME, table, bump, pulse, pulse)


def add(draft, choices, most):
    """Up to so many different parts."""
    for part in dict.fromkeys(draft.pick(*choices) for _ in range(draft.integer(0, most))):
        part(draft)
        draft.features.append(part.__name__.replace("_", " "))
