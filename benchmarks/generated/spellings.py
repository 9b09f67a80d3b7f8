"""Models as people write them: SciPy's objects, textbook equations, random inputs, early dates."""

import numpy as np
from scipy import stats

from generated import parts, payoffs
from generated.draft import Draft, less, short
from generated.pde.equation import uniform_values

_CURVES = ("CubicSpline({}, {})", "PchipInterpolator({}, {})", "Akima1DInterpolator({}, {})")
_CURVES += ("interp1d({}, {})", "make_interp_spline({}, {})", "interp1d({}, {}, kind='cubic')")


def _ordinary(rng, most=1):
    draft = Draft(rng, geometric=bool(rng.random() < 0.3))
    parts.base(draft)
    parts.add(draft, (*parts.SMOOTH, parts.kink, parts.switch), most)
    return draft


def _clamped(points):
    return f"min(max(x, {points[0]}), {points[-1]})"


def _time_knots(draft):
    """The last is on the horizon, or beyond it."""
    points = [draft.t(share) for share in parts.knots(draft, 0, draft.pick(1, 1.25), 7)]
    draft.times += [t for t in points if t < draft.horizon]
    return points


def spline(rng):
    draft = _ordinary(rng)
    if draft.chance(0.5):
        points, argument = _time_knots(draft), "t"
    else:
        points = parts.state_knots(draft, 9)
        argument = _clamped(points)
        draft.breaks += points

    def lookup(values):
        curve = draft.define("CURVE", "interpolate." + draft.pick(*_CURVES).format(points, values))
        return draft.pick(f"{curve}({argument})", f"float({curve}({argument}))")

    if not parts.place(draft, lookup, len(points)) and argument != "t":
        draft.has_gradient = False
    payoffs.add(draft)
    return draft, {}


def surface(rng):
    draft = _ordinary(rng, most=0)
    when, where = _time_knots(draft), parts.state_knots(draft, 7)
    skew, term = parts.walk(draft, len(where)), parts.walk(draft, len(when))
    values = np.round(1 + 0.1 * term[:, None] + np.outer(0.2 + 0.1 * term[::-1], skew), 3).tolist()
    if draft.chance(0.5):
        name = draft.define(
            "SURFACE", f"interpolate.RectBivariateSpline({when}, {where}, {values})"
        )
        draft.factors.append(f"{name}.ev(t, {_clamped(where)})")
    else:
        text = f"interpolate.RegularGridInterpolator(({when}, {where}), {values})"
        draft.factors.append(f"{draft.define('SURFACE', text)}((t, {_clamped(where)}))")
    draft.breaks += where
    draft.has_gradient = False
    payoffs.add(draft)
    return draft, {}


def distribution(rng):
    draft = _ordinary(rng)
    shape = draft.pick("norm.cdf", "norm.pdf", "logistic.cdf")
    draft.terms.append(f"{draft.uniform(-2, 2)} * stats.{shape}(z, {draft.uniform(-1, 1)}, 0.7)")
    payoffs.add(draft)
    return draft, {}


def _near_miss(draft, drift, diffusion):
    """Half are left as they are. The rest get a change that a careless reader would overlook."""
    if draft.chance(0.5):
        return drift, diffusion
    draft.features.append("near miss")
    pace, edge = short(draft.scale / draft.horizon), round(draft.uniform(0.3, 1.5), 1)
    change = draft.pick("bend", "cap", "noise")
    if change == "noise":
        return drift, f"{diffusion} * (1 + {draft.log_uniform(0.01, 0.2)} * math.tanh(z))"
    if change == "bend":
        return f"{drift} - {short(pace * draft.log_uniform(0.01, 0.2))} * math.tanh(z)", diffusion
    draft.kink_at(edge)
    return f"{drift} - {pace} * max({less('z', edge)}, 0.0)", diffusion


def _typed_out(draft, drift, diffusion):
    drift, diffusion = _near_miss(draft, drift, diffusion)
    sign = "-" if draft.negated else ""
    draft.bodies = {"drift": [f"return {drift}"], "diffusion": [f"return {sign}{diffusion}"]}


def _reverting(draft, rate, level):
    return draft.pick(
        f"{rate} * ({level} - x)",
        f"-{rate} * {less('x', level)}",
        f"{short(rate * level, 9)} - {rate} * x",
    )


def _paid_on_any_date(draft):
    if draft.chance(0.7):
        payoffs.add(draft)
        return draft, {}
    draft.features.append("early dates")
    return draft, {"dates": payoffs.add_early(draft)}


def linear(rng):
    """It may be stiff."""
    draft = Draft(rng)
    speed = draft.log_uniform(0.3, 5) if draft.chance(0.7) else draft.log_uniform(5, 300)
    drift = _reverting(draft, short(speed / draft.horizon), draft.x(round(draft.uniform(-1, 1), 1)))
    noise = draft.scale * draft.uniform(0.4, 1) * (max(speed, 1.0) / draft.horizon) ** 0.5
    _typed_out(draft, drift, repr(short(noise)))
    draft.steps = max(draft.steps, round(2 * speed))
    return _paid_on_any_date(draft)


def geometric(rng):
    draft = Draft(rng, geometric=True)
    growth = short(draft.uniform(-0.2, 0.3) / draft.horizon)
    sigma = short(draft.scale / draft.shift / draft.horizon**0.5)
    noise = draft.pick(f"{sigma} * x", f"x * {sigma}", f"math.sqrt({short(sigma**2)}) * x")
    _typed_out(draft, draft.pick(f"{growth} * x", f"x * {2 * growth} / 2"), noise)
    return _paid_on_any_date(draft)


def square_root(rng):
    """Feller's condition holds amply, so that a near miss too has levels that decay."""
    draft = Draft(rng, geometric=True)
    draft.features.remove("geometric")
    rate, level = (
        short(draft.uniform(0.5, 3) / draft.horizon),
        short(draft.x0 * draft.uniform(0.7, 1.5)),
    )
    sigma = short((2 * rate * level / draft.log_uniform(6, 30)) ** 0.5)
    noise = draft.pick(
        f"{sigma} * math.sqrt(max(x, 0.0))",
        f"{sigma} * max(x, 0.0) ** 0.5",
        f"math.sqrt({short(sigma**2)} * abs(x))",
    )
    _typed_out(draft, _reverting(draft, rate, level), noise)
    return _paid_on_any_date(draft)


def random_start(rng):
    draft = _ordinary(rng, most=2)
    width = short(draft.scale * draft.log_uniform(0.05, 0.7), 2)
    laws = [("uniform", short(draft.x0 - width, 12), 2 * width)]
    if not draft.geometric:
        laws.append(("norm", draft.x0, width))
    name, *arguments = draft.pick(*laws)
    draft.keywords["x0"], draft.has_gradient = f"stats.{name}{tuple(arguments)}", False
    draft.farther += 6 * width
    payoffs.add(draft)
    return draft, {"x0": getattr(stats, name)(*arguments)}


def random_parameter(rng):
    draft = _ordinary(rng, most=0)
    low, width = draft.uniform(0.6, 1), draft.uniform(0.1, 0.6)
    if draft.chance(0.5):
        draft.terms.append("-p.k * math.tanh(z)")
    else:
        draft.factors.append("p.k")
    draft.parameter = low + width
    draft.keywords["parameters"] = f'{{"k": stats.uniform({low}, {width})}}'
    payoffs.add(draft)
    return draft, {"parameter": uniform_values(low, width)}


def early_dates(rng):
    draft = _ordinary(rng)
    return draft, {"dates": payoffs.add_early(draft)}


_FORMS = (spline, spline, surface, distribution, linear, geometric, square_root)
_FORMS += (random_start, random_parameter, early_dates, early_dates)


def written(rng):
    form = _FORMS[rng.integers(len(_FORMS))]
    draft, more = form(rng)
    draft.features.insert(0, form.__name__.replace("_", " "))
    return draft.finish(lambda defined: more)
