"""The problems, and each contestant's settings at each target error.

A peer's settings are the quickest that we found to meet the target, searching with the answer in
hand. docs/benchmarks.md says what was searched. Only the standard library is imported here.
"""

from typing import NamedTuple

ASIAN, RANDOM, WELL = "Asian call", "Asian call, pseudo-random", "Double well"
FANG, HESTON = "Fang–Oosterlee call", "The paper's Heston call"
EXACT = {
    ASIAN: 5.76308790,
    RANDOM: 5.76308790,
    WELL: 0.849627,
    FANG: 5.78515545,
    HESTON: 0.1045967166,
}
TABLED = {
    WELL: [1e-2, 1e-3, 1e-4],
    ASIAN: [5e-3, 2e-4],
    RANDOM: [2e-3],
    FANG: [2e-2, 1e-3],
    HESTON: [2e-5],
}

_OPTION = {"x0": 100, "strike": 100, "payoff": "asian-call"}
_FANG = {"x0": 100, "strike": 100, "rate": 0, "v0": 0.0175, "theta": 0.0398}
_FANG |= {"kappa": 1.5768, "sigma": 0.5751, "rho": -0.5711}
_HESTON = {"x0": 1, "strike": 1, "rate": 0.05, "v0": 0.04, "theta": 0.04}
_HESTON |= {"kappa": 5, "sigma": 0.25, "rho": -0.5}
_QE = "QuadraticExponentialMartingale"


class Entry(NamedTuple):
    problem: str
    tol: float
    peer: str
    method: str
    note: str
    error_bar: str
    function: str
    settings: dict
    runs: int
    extrapolated: bool = False

    @property
    def in_table(self):
        return self.tol in TABLED[self.problem]


def ours(problem, tolerances, function, **settings):
    named = ("umlmc", "umlmc", "", "yes", f"ours.{function}")
    return [Entry(problem, tol, *named, settings | {"tol": tol}, 30) for tol in tolerances]


def qmcpy(problem, tol, method, coarsest, replications, runs):
    note = f"from {coarsest} steps" + f", {replications} replications" * bool(replications)
    settings = {"method": method, "coarsest": coarsest, "replications": replications, "tol": tol}
    named = ("qmcpy", f"QMCPy {method}", note, "yes", "with_qmcpy.asian")
    return Entry(problem, tol, *named, settings, runs)


def expert(tol, steps, power, grids):
    note = f"{steps} steps, {2**power:,} paths, {grids} grids"
    named = ("expert", "SciPy Sobol, Richardson", note, "no")
    settings = {"steps": steps, "paths": 2**power, "grids": grids}
    return Entry(WELL, tol, *named, "expert.double_well", settings, 30)


def diffrax(tol, steps, pairs, runs, extrapolated=False):
    named = ("diffrax", "diffrax", f"Heun, {steps} steps, antithetic", "without the bias")
    settings = {"solver": "Heun", "steps": steps, "pairs": pairs}
    return Entry(WELL, tol, *named, "with_diffrax.double_well", settings, runs, extrapolated)


def pyfeng(tol, simulator, steps, paths, runs, **options):
    note = f"{simulator.removeprefix('HestonMc')}, {paths:,} paths"
    settings = {"parameters": _FANG, "simulator": simulator, "steps": steps, "paths": paths}
    named = ("pyfeng", "PyFENG", note, "no", "with_pyfeng.simulation")
    return Entry(FANG, tol, *named, settings | options, runs)


def quantlib(problem, tol, points, scheme, steps, paths):
    """Its Sobol points are not random, so one run says all. Its pseudo-random ones are slow."""
    sobol, parameters = points == "ld", _FANG if problem == FANG else _HESTON
    note = f"{'QE' if scheme == _QE else 'Euler'}, {steps} steps" + f", {paths:,} paths" * sobol
    method, bar = ("Sobol", "no") if sobol else ("antithetic", "without the bias")
    named = ("quantlib", f"QuantLib {method}", note, bar, "with_quantlib.simulation")
    settings = {"parameters": parameters, "points": points, "scheme": scheme}
    settings |= {"steps": steps, "paths": paths}
    return Entry(problem, tol, *named, settings, 1 if sobol else 3, not sobol)


_POISSON = "HestonMcChoiKwok2023PoisGe"
_COS = ("quantlib", "QuantLib's formula", "cosine series", "no", "with_quantlib.formula")
ENTRIES = [
    *ours(WELL, (1e-2, 1e-3, 1e-4, 2e-5), "double_well"),
    expert(1e-2, 24, 8, 2),
    expert(1e-3, 48, 12, 3),
    expert(1e-4, 128, 15, 3),
    diffrax(1e-2, 22, 2**10, 30),
    diffrax(1e-3, 64, 13 * 2**13, 12),
    diffrax(1e-4, 216, 2**17, 3, extrapolated=True),
    *ours(ASIAN, (5e-3, 1e-3, 2e-4, 5e-5), "model", name="gbm", parameters=_OPTION),
    qmcpy(ASIAN, 5e-3, "CubMLQMCCont", 16, 8, 12),
    qmcpy(ASIAN, 1e-3, "CubMLQMCCont", 16, 8, 12),
    qmcpy(ASIAN, 2e-4, "CubMLQMCCont", 16, 8, 12),
    qmcpy(ASIAN, 2e-4, "CubMLQMC", 32, 8, 3),
    *ours(RANDOM, (2e-3,), "model", name="gbm", parameters=_OPTION, points="random"),
    qmcpy(RANDOM, 2e-3, "CubMLMCCont", 2, 0, 3),
    *ours(FANG, (2e-2, 5e-3, 1e-3, 3e-4), "model", name="heston", parameters=_FANG),
    pyfeng(2e-2, _POISSON, 1, 12_000, 30, kk=0),
    pyfeng(5e-3, _POISSON, 1, 200_000, 30, kk=0),
    pyfeng(1e-3, _POISSON, 1, 4_500_000, 12, kk=1),
    quantlib(FANG, 2e-2, "ld", _QE, 4, 2**12 - 1),
    quantlib(FANG, 5e-3, "ld", _QE, 16, 2**16 - 1),
    quantlib(FANG, 1e-3, "ld", _QE, 32, 2**20 - 1),
    quantlib(FANG, 1e-3, "pr", _QE, 32, 2**16),
    Entry(FANG, 1e-3, *_COS, {"parameters": _FANG}, 30),
    *ours(HESTON, (2e-5,), "model", name="heston", parameters=_HESTON),
    quantlib(HESTON, 2e-5, "ld", "FullTruncation", 16, 2**17 - 1),
    quantlib(HESTON, 2e-5, "pr", "FullTruncation", 16, 2**16),
]
