"""Try umlmc on one generated problem, and judge its answer."""

import hashlib
import json
import math
import time
import warnings
from typing import NamedTuple

import numpy as np

import umlmc
from generated import source
from generated.pde.backward import Reference, solve
from umlmc.support.files import write_atomically

MISS = 4.5  # standard errors, or as far in Student's law. Chance gives one in 150,000
_MISS_LEVEL = math.erf(MISS / math.sqrt(2))
_SLOPE_TOLERANCE = 3  # times the value's, in the payoff's deviation for a spread of the state
_SURE = 0.1  # a reference judges a 95% interval if its doubt is this share of the half-width


class Trial(NamedTuple):
    seed: int
    features: tuple[str, ...]
    outcome: str  # answered, warned, refused, crashed or too slow
    complaint: str = ""
    seconds: float = 0.0  # to make the problem and estimate it, compiling included
    call: float = 0.0  # of `estimate` once that is done
    pilot: float = 0.0
    errors_off: float = 0.0
    error_over_tol: float = 0.0
    doubt_over_tol: float = 0.0  # of the reference
    missed: bool = False
    covered: bool | None = None  # None if the reference is too rough to tell


def digest(text):
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def reference(problem, folder):
    path = folder / "references" / f"{digest(problem.source)}.json"
    try:
        return Reference(*json.loads(path.read_text()))
    except (OSError, ValueError, TypeError):
        found = solve(problem.equation)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, json.dumps(found).encode())
        return found


def question(problem, found, gradient):
    """The right answer, the doubt about it, and the tolerance to ask for."""
    tol = problem.tolerance * (problem.deviation or found.deviation)
    if gradient:
        return found.slope, found.slope_doubt, _SLOPE_TOLERANCE * tol / problem.equation.spread
    return found.value, found.doubt, tol


def verdict(result, right, doubt):
    """The reference's doubt may excuse a miss, but never widens the 95% interval."""
    mean, error = float(np.squeeze(result.mean)), float(np.squeeze(result.standard_error))
    usual, wide = (
        float(np.squeeze(result.confidence_interval(level).high)) - mean
        for level in (0.95, _MISS_LEVEL)
    )
    off = abs(mean - right)
    return {
        "errors_off": (mean - right) / (math.hypot(error, doubt) or math.ulp(right)),
        "missed": not off <= wide + doubt,
        "covered": off <= usual if doubt <= _SURE * usual else None,
    }


def _timed(function, *arguments, **keywords):
    start = time.process_time()
    answer = function(*arguments, **keywords)
    return time.process_time() - start, answer


def attempt(problem, seed, found, gradient, tick=lambda: None):
    """`tick` is called between the calls, each of which has the time limit to itself."""
    right, doubt, tol = question(problem, found, gradient)
    label = seed, problem.features
    options = {"tol": tol, "rng": seed, "workers": 1}

    def make_and_plan():
        made = source.run(problem.source)["make"]()
        made = made.gradient("x0") if gradient else made
        umlmc.plan(made, **options)
        return made

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            first, made = _timed(make_and_plan)
            tick()
            call, result = _timed(umlmc.estimate, made, progress=False, **options)
            tick()
            pilot, _ = _timed(umlmc.plan, made, **options)
        except Exception as error:
            outcome = "refused" if isinstance(error, ValueError) else "crashed"
            return Trial(*label, outcome, f"{type(error).__name__}: {error}")
    complaint = " ".join(dict.fromkeys([*result.warnings, *(str(each.message) for each in said)]))
    return Trial(
        *label,
        "warned" if complaint else "answered",
        complaint,
        seconds=first + max(call - pilot, 0.0),
        call=call,
        pilot=pilot,
        error_over_tol=float(np.max(result.standard_error)) / tol,
        doubt_over_tol=doubt / tol,
        **verdict(result, right, doubt),
    )
