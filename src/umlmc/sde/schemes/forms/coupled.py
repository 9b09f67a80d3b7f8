"""Linear components that read each other, with coefficients that are constant between knots.

Across a stretch, X becomes ΦX + m + Sz for standard normals z. These come from a short step by
doubling, which holds for any matrix: stiff, turning, or with no full set of eigenvectors.
"""

import math
from functools import lru_cache

import numpy as np

from umlmc.compiler.facts.form import ONE, monomial
from umlmc.numerics.elementary import exp
from umlmc.numerics.jit import Floats, inner
from umlmc.sde.analysis.form import Case, Form
from umlmc.sde.programs import Programs
from umlmc.sde.schemes.forms import linear
from umlmc.sde.schemes.scheme import Convergence, Kernel, Scheme, programs_of

_MOST_NUMBERS = 2**22  # in the transitions of all stretches
_SHORT, _TERMS = 2.0**-4, 12  # ‖A‖h, at which a series of this many terms is good to rounding
_HEADER = 2  # of the parameters: the components, and the stretches


@inner
def _advance(x: Floats, dw: Floats, t: float, h: float, swap: int, p: Floats) -> None:
    """The first increment of a stretch crosses all of it. Rows n to 2n of x are scratch.

    After the header, p has which components are logarithms, the knots, and each stretch's [Φ m S].
    """
    n, stretches, factors, paths = int(p[0]), int(p[1]), dw.shape[1], x.shape[1]
    knots, low, high = _HEADER + n, 0, stretches
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if p[knots + middle] <= t else (low, middle)
    if p[knots + low] != t:
        return
    used, unit = int(p[knots + stretches]), 1 / math.sqrt(h)
    width = n + 1 + used
    for component in range(n):
        total, first = x[n + component], knots + stretches + 1 + (low * n + component) * width
        for i in range(paths):
            total[i] = p[first + n]
        for k in range(n):
            weight, source = p[first + k], x[k]
            for i in range(paths if weight else 0):
                total[i] += weight * source[i]
        for k in range(min(used, factors)):
            weight, source = p[first + n + 1 + k] * unit, dw[0, k]
            for i in range(paths):
                total[i] += weight * source[i]
    for component in range(n):
        total, target = x[n + component], x[component]
        if p[_HEADER + component]:
            for i in range(paths):
                target[i] *= exp(total[i])
        else:
            for i in range(paths):
                target[i] = total[i]


def transition(a: Floats, c: Floats, q: Floats, h: float) -> tuple[Floats, Floats, Floats]:
    """Φ, m and the covariance after h, for dX = (aX + c) dt + noise whose covariance is q dt."""
    size = np.abs(a).sum() * h
    doublings = math.ceil(math.log2(size / _SHORT)) if size > _SHORT else 0
    h = h / 2.0**doublings
    terms = a * h, c * h, q * h
    change, mean, variance = terms  # Φ − I is kept, since a slow component would be lost beside I
    for k in range(2, _TERMS):
        turned = a @ terms[2]
        terms = a @ terms[0] * (h / k), a @ terms[1] * (h / k), (turned + turned.T) * (h / k)
        change, mean, variance = change + terms[0], mean + terms[1], variance + terms[2]
    for _ in range(doublings):
        whole = change + np.eye(len(a))
        variance = variance + whole @ variance @ whole.T
        change, mean = 2 * change + change @ change, mean + whole @ mean
    return change + np.eye(len(a)), mean, variance


def _root(variance: Floats) -> Floats:
    """One that moves continuously with the parameters, and suits components of any scale."""
    if not np.isfinite(variance).all():
        return np.full_like(variance, np.nan)
    sizes = np.sqrt(np.abs(np.diag(variance)))
    scales = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(variance / scales / scales[:, None])
    root: Floats = sizes[:, None] * (vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)
    return root


def _coefficients(form: Form, case: Case, t: float) -> tuple[Floats, Floats, Floats]:
    components = linear.as_gaussian(form, form.at(t, case.values.tolist()))
    powers, motions = [monomial(k) for k in range(len(components))], range(len(form.correlation))
    a = np.array([[component.drift.get(each, 0.0) for each in powers] for component in components])
    b = np.array([[component.loads.get(j, 0.0) for j in motions] for component in components])
    return (
        a,
        np.array([component.drift.get(ONE, 0.0) for component in components]),
        b @ form.correlation @ b.T,
    )


@lru_cache(maxsize=128)
def _programs(form: Form, factors: int) -> Programs:
    scratch = {f"scratch[{k}]": 0.0 for k in range(form.size)}
    return programs_of(form.structure, None, factors, start=scratch)


def scheme(form: Form, logs: list[bool], case: Case) -> Scheme | None:
    """None if the transitions would take too much room."""
    n, knots = len(logs), case.timing.mesh.knots
    if len(knots) * n * (2 * n + 1) > _MOST_NUMBERS:
        return None
    is_timed = form.is_timed()
    made: dict[bytes, Floats] = {}
    blocks, fixed = [], _coefficients(form, case, 0.5 * float(knots[-1]))
    for start, length in zip(knots.tolist(), np.diff(knots).tolist(), strict=False):
        a, c, q = _coefficients(form, case, start + 0.5 * length) if is_timed else fixed
        if (key := np.concatenate([a.ravel(), c, q.ravel(), [length]]).tobytes()) not in made:
            with np.errstate(all="ignore"):  # an overflow is reported when it is drawn
                whole, mean, variance = transition(a, c, q, length)
            # The kernel multiplies a geometric component by the exponential of its change.
            made[key] = np.column_stack([whole - np.diag(logs), mean, _root(variance)])
        blocks.append(made[key])
    table = np.array(blocks)
    used = np.flatnonzero(table[:, :, n + 1 :].any(axis=(0, 1)))
    table = table[:, :, np.append(np.arange(n + 1), n + 1 + used)]
    parameters = np.concatenate([[n, len(blocks)], logs, knots[:-1], [len(used)], table.ravel()])
    return Scheme(
        _programs(form, max(len(used), 1)),
        Convergence(is_exact=True),
        kernel=Kernel(_advance, lambda: parameters),
        weight=max(n * (n + len(used)) / 30, 1),
    )
