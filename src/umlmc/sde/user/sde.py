"""A user's SDE, compiled from plain Python functions onto the vectorised path."""

import inspect
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numba
import numpy as np
from numba import types

from umlmc.numerics.jit import OPTIONS, Floats
from umlmc.numerics.pointers import address
from umlmc.sde import mesh, payoffs
from umlmc.sde.problem import PathProblem
from umlmc.sde.stages import ADVANCE, EVALUATE, Payoff, Step
from umlmc.sde.user.generate import Layout
from umlmc.sde.user.time_jumps import jump_time
from umlmc.support import checks

MAX_DIMENSION = 16  # the generated loop grows with its cube
MAX_OUTPUTS = 64


def _probe(name: str, function: Any, *arguments: Any) -> tuple[int, ...]:
    """Call a function once in Python, for the shape of what it returns."""
    call = f"{name}(x)" if name == "payoff" else f"{name}(t, x)"
    if not callable(function):
        raise ValueError(f"{name} must be a function {call}, not {function!r}")
    try:
        with np.errstate(all="ignore"):
            returned = function(*arguments)
        value = np.asarray(returned)
    except Exception as error:
        raise ValueError(f"{call} failed at x0: {type(error).__name__}: {error}") from error
    if value.dtype.kind not in "biuf":
        raise ValueError(f"{call} must return real numbers, not {returned!r}")
    return value.shape


def _compile(name: str, function: Any, state: tuple[int, ...]) -> tuple[Any, bool]:
    """The jitted function, and whether it needs x as an array."""
    plain = getattr(function, "py_func", function)
    if not inspect.isfunction(plain):  # such as np.exp
        plain = (lambda x: function(x)) if name == "payoff" else (lambda t, x: function(t, x))
    time = () if name == "payoff" else (types.float64,)
    forms = (
        [types.UniTuple(types.float64, state[0]), types.float64[::1]] if state else [types.float64]
    )
    for as_array, form in enumerate(forms):
        jitted = numba.njit(forceinline=True, boundscheck=True, **OPTIONS | {"_nrt": True})(plain)
        try:
            jitted.compile((*time, form))
        except Exception as error:  # Numba's errors have no common base
            failure = error
        else:
            return jitted, bool(as_array)
    lines = re.sub(r"\x1b\[[0-9;]*m", "", str(failure)).splitlines()
    reason = next((line for line in lines if line.strip() and "nopython mode" not in line), "")
    raise ValueError(
        f"Numba cannot compile {name} ({getattr(function, '__name__', type(function).__name__)}): "
        f"{reason.strip().rstrip('.:')}. Use only numbers, math and NumPy in it, and decorate any "
        "function that it calls with @numba.njit; or simulate in NumPy with umlmc.Approximations"
    ) from None


def _jump_cautions(name: str, function: Any, x: Any, horizon: float) -> list[str]:
    plain = getattr(function, "py_func", function)
    try:
        with np.errstate(all="ignore"):
            time = jump_time(lambda t: plain(t, x), horizon)
    except IndexError as error:
        raise ValueError(f"{name}(t, x) fails before the horizon: IndexError: {error}") from error
    except (ArithmeticError, ValueError):  # the state may never be x0 at that time
        return []
    if time is None:
        return []
    harm = "the level variances decay too slowly, and " if name == "diffusion" else ""
    return [
        f"{name} jumps at t = {time:.4g}, inside a time step. So {harm}a short spell can go "
        "unseen: the interval may be wrong. Smooth the jump, and pass a first_level whose step "
        "(horizon / 2^level) is shorter than any such spell."
    ]


def _correlation(given: Any, factors: int) -> Floats:
    if given is None:
        return np.eye(factors)
    if factors == 1:
        raise ValueError("correlation needs a system with at least two Brownian motions")
    if np.isscalar(given):
        given = np.where(np.eye(factors), 1.0, checks.number("correlation", given, -1, 1))
    matrix = np.asarray(given, dtype=float)
    if matrix.shape != (factors, factors):
        raise ValueError(f"correlation must be {factors} × {factors}, not {matrix.shape}")
    symmetric = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    if not symmetric or np.linalg.eigvalsh(matrix)[0] < -1e-12:
        raise ValueError("correlation must be symmetric, positive semidefinite, with unit diagonal")
    return matrix


class SDE(PathProblem):
    """E payoff(X_horizon), where dX = drift(t, X) dt + diffusion(t, X) dB and X₀ = x0.

    The functions take one path, and Numba compiles them here and now. No derivative is needed.
    For a system, x0 is a sequence, and `drift` returns one entry for each row. `diffusion` returns
    either the same (row i is driven by Brownian motion i) or a matrix with a column for each
    Brownian motion. `correlation` is their correlation matrix, or one number for every pair.
    The scheme is Milstein's, antithetic and truncated if there are several Brownian motions.

    `payoff` is a function of the final state, which may return a tuple, or a name as in
    `umlmc.models`. A name uses `strike`, `barrier` and the discount `rate`, and reads row 0.
    """

    def __init__(
        self,
        drift: Callable[..., Any],
        diffusion: Callable[..., Any],
        x0: float | Sequence[float],
        horizon: float = 1.0,
        payoff: Callable[..., Any] | str = "value",
        *,
        correlation: float | Sequence[Sequence[float]] | None = None,
        strike: float | None = None,
        barrier: float | None = None,
        rate: float = 0.0,
    ) -> None:
        options: dict[str, Any] = {"strike": strike, "barrier": barrier, "rate": rate}
        self.recipe = partial(
            SDE, drift, diffusion, x0, horizon, payoff, correlation=correlation, **options
        )
        state = np.shape(x0)
        if len(state) > 1 or not 1 <= np.size(x0) <= MAX_DIMENSION:
            raise ValueError(f"x0 must be a number, or a sequence of 1 to {MAX_DIMENSION} numbers")
        start = [checks.number("x0", value) for value in np.ravel(x0).tolist()]
        discounting = checks.number("rate", rate) * checks.positive("horizon", horizon)
        x = np.reshape(start, state)[()]
        if (found := _probe("drift", drift, 0.0, x)) != state:
            raise ValueError(f"drift must return the shape of x0, {state}, not {found}")
        noise = _probe("diffusion", diffusion, 0.0, x)
        matrix = len(noise) == 2 and noise[:1] == state and 1 <= noise[1] <= MAX_DIMENSION
        if noise != state and not matrix:
            also = f", or ({state[0]}, m) with m ≤ {MAX_DIMENSION}" if state else ""
            raise ValueError(f"diffusion must return the shape of x0, {state}{also}, not {noise}")
        factors = noise[-1] if noise else 1
        functions: dict[str, Any] = {"drift": drift, "diffusion": diffusion}
        if isinstance(payoff, str):
            paid = payoffs.named(payoff, start[0], discounting, strike=strike, barrier=barrier)
            if not paid.terms and (strike is not None or rate):
                raise ValueError("strike and rate apply to an option, and payoff is value")
        else:
            if strike is not None or barrier is not None or rate:
                raise ValueError("strike, barrier and rate apply only to a payoff given by name")
            functions["payoff"], shape = payoff, _probe("payoff", payoff, x)
            if len(shape) > 1 or not 1 <= np.prod(shape) <= MAX_OUTPUTS:
                raise ValueError(
                    f"payoff must return 1 to {MAX_OUTPUTS} numbers, not shape {shape}"
                )

        correlations = _correlation(correlation, factors)
        compiled = {name: _compile(name, function, state) for name, function in functions.items()}
        as_array = frozenset(name for name in compiled if compiled[name][1])
        layout = Layout(state, noise, correlations, as_array)

        def build(source: str, signature: Any) -> Any:
            names = {"np": np} | {name: jitted for name, (jitted, _) in compiled.items()}
            exec(source, names)
            loop = numba.njit(**OPTIONS | {"_nrt": True})(names["generated"])
            address(loop, signature)
            return loop

        if not isinstance(payoff, str):
            paid = Payoff(build(layout.pay(shape), EVALUATE), shape=shape)
        watched = paid.observer.follow is not None and not state
        coefficients = build(layout.coefficients(), EVALUATE) if watched else None
        advance = build(layout.advance(), ADVANCE)
        step = Step(
            advance, (), tuple(start), coefficients, factors=factors, antithetic=factors > 1
        )
        super().__init__(mesh.uniform(float(horizon)), step, paid)
        self.variance_rate = None  # it depends on how smooth the user's functions are
        for name in ("drift", "diffusion"):
            self.cautions += tuple(_jump_cautions(name, functions[name], x, float(horizon)))
        # The functions cannot be compared, but `resume` can check the numbers.
        known: dict[str, object] = {"x0": start, "horizon": float(horizon)}
        if isinstance(payoff, str):
            known |= {"payoff": payoff.lower()}
            known |= {key: float(value) for key, value in options.items() if value}
        self.name = f"SDE({', '.join(f'{key}={value}' for key, value in known.items())})"
