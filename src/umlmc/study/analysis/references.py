"""The exact values of the paper's four problems, and a table of them beside the paper's."""

import argparse
import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import integrate, special, stats

from umlmc import models
from umlmc.support.files import read_json, write_atomically, write_json

PUBLISHED = {
    "gbm": "0.104505836",
    "cir": "0.01142686",
    "heston": "0.10459672",
    "modified-gbm": "1.395612139",
}


def black_scholes_call(
    x0: float, strike: float, rate: float, sigma: float, horizon: float
) -> float:
    spread, present = sigma * math.sqrt(horizon), strike * math.exp(-rate * horizon)
    upper = math.log(x0 / present) / spread + spread / 2
    return float(x0 * special.ndtr(upper) - present * special.ndtr(upper - spread))


def cir_call(
    x0: float, strike: float, rate: float, kappa: float, theta: float, sigma: float, horizon: float
) -> float:
    """X is a scaled noncentral χ², whose partial mean is a mixture of two such tails."""
    scale = -(sigma**2) * math.expm1(-kappa * horizon) / (4 * kappa)
    freedom, centre = 4 * kappa * theta / sigma**2, x0 * math.exp(-kappa * horizon) / scale
    tail = stats.ncx2.sf(strike / scale, freedom + np.array([0, 2, 4]), centre)
    value = scale * (freedom * tail[1] + centre * tail[2]) - strike * tail[0]
    return float(math.exp(-rate * horizon) * value)


def heston_call(
    x0: float,
    v0: float,
    strike: float,
    rate: float,
    kappa: float,
    theta: float,
    sigma: float,
    rho: float,
    horizon: float,
) -> float:
    """Lewis's single Fourier integral, with the branch of the logarithm that never wraps."""
    present = strike * math.exp(-rate * horizon)

    def integrand(u: float) -> float:
        pull = kappa - rho * sigma * (0.5 + 1j * u)
        root = np.sqrt(pull**2 + sigma**2 * (u * u + 0.25))
        ratio, decay = (pull - root) / (pull + root), np.exp(-root * horizon)
        level = (pull - root) * horizon - 2 * np.log((1 - ratio * decay) / (1 - ratio))
        slope = (pull - root) * (1 - decay) / (1 - ratio * decay)
        exponent = 1j * u * math.log(x0 / present) + (kappa * theta * level + v0 * slope) / sigma**2
        return float(np.exp(exponent).real / (u * u + 0.25))

    area = integrate.quad(integrand, 0, np.inf, epsabs=1e-12, epsrel=1e-12, limit=1000)[0]
    return float(x0 - math.sqrt(x0 * present) * area / math.pi)


def modified_gbm_mean(x0: float, horizon: float) -> float:
    return x0 * math.exp(horizon**3 / 3)


_FORMULAS: dict[str, tuple[Callable[..., float], str, str]] = {
    "gbm": (black_scholes_call, "call", "Black–Scholes formula"),
    "cir": (cir_call, "call", "noncentral χ² law"),
    "heston": (heston_call, "call", "Fourier integral"),
    "modified-gbm": (modified_gbm_mean, "value", "exp(T³/3)"),
}


def exact_value(problem: str, parameters: dict[str, Any]) -> float | None:
    """The value of a built-in model, if there is a formula for it with these parameters."""
    if problem not in _FORMULAS:
        return None
    formula, payoff, _ = _FORMULAS[problem]
    defaults = inspect.signature(models.BY_NAME[problem]).parameters
    given = {name: default.default for name, default in defaults.items()} | parameters
    given["horizon"] = given["horizon"] or 1.0
    wanted = {name: given[name] for name in inspect.signature(formula).parameters}
    degenerate = any(wanted.get(name, 1) <= 0 for name in ("sigma", "kappa", "theta", "strike"))
    return (
        None
        if given["payoff"] != payoff or given["dates"] is not None or degenerate
        else formula(**wanted)
    )


def _reference(folder: Path) -> dict[str, Any]:
    settings, protocol = read_json(folder / "settings.json"), read_json(folder / "protocol.json")
    problem, parameters = settings["problem"], settings["parameters"]
    value, method = exact_value(problem, parameters), "not known"
    if protocol["reference"] is not None:
        value, method = protocol["reference"], "given in the config"
    elif value is not None:
        method = _FORMULAS[problem][2]
    as_published = problem == settings["name"] and set(parameters) <= {"negative_root"}
    return {
        "value": value,
        "method": method,
        "published": PUBLISHED[problem] if as_published else None,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("table", type=Path)
    parser.add_argument("models", type=Path, nargs="+", help="each model's folder of results")
    arguments = parser.parse_args()
    references = {folder.name: _reference(folder) for folder in arguments.models}
    lines = ["| Model | Computed | Method | Vihola (2018) | Difference |", "|---|---|---|---|---|"]
    for name, known in references.items():
        value, published = known["value"], known["published"]
        computed = "" if value is None else f"{value:.10f}"
        gap = f"{float(published) - value:+.1e}" if published else ""
        lines.append(f"| {name} | {computed} | {known['method']} | {published or ''} | {gap} |")
    write_json(arguments.output, references)
    write_atomically(arguments.table, "\n".join(lines) + "\n")
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
