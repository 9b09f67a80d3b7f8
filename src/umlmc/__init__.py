"""Unbiased multilevel Monte Carlo, after Vihola (2018). Start with `estimate`."""

from importlib import import_module as _import_module

# Names are imported when they are first used, so that `umlmc --help` need not wait for Numba.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from umlmc import models
    from umlmc.method.estimators import Design
    from umlmc.method.levels import LevelDistribution
    from umlmc.planner.verdict import SlowDecayError
    from umlmc.problems import Approximations, Differences, SampleError
    from umlmc.sampling.replication import replicate
    from umlmc.sampling.runner import WorkLimitError
    from umlmc.sde.jumps import Jumps
    from umlmc.sde.paths import sample_paths
    from umlmc.sde.user import SDE
    from umlmc.solvers.biased import biased_mlmc
    from umlmc.solvers.diagnostics import diagnose
    from umlmc.solvers.quantiles.search import quantile
    from umlmc.solvers.result import Result
    from umlmc.solvers.unbiased import estimate, plan
    from umlmc.toolkit.designs import tune
    from umlmc.toolkit.prediction import predict

__version__ = "0.3.0"
__all__ = [
    "SDE",
    "Approximations",
    "Design",
    "Differences",
    "Jumps",
    "LevelDistribution",
    "Result",
    "SampleError",
    "SlowDecayError",
    "WorkLimitError",
    "biased_mlmc",
    "diagnose",
    "estimate",
    "models",
    "plan",
    "predict",
    "quantile",
    "replicate",
    "sample_paths",
    "tune",
]
_HOMES = {
    "SDE": "sde.user",
    "Approximations": "problems",
    "Design": "method.estimators",
    "Differences": "problems",
    "Jumps": "sde.jumps",
    "LevelDistribution": "method.levels",
    "Result": "solvers.result",
    "SampleError": "problems",
    "SlowDecayError": "planner.verdict",
    "WorkLimitError": "sampling.runner",
    "biased_mlmc": "solvers.biased",
    "diagnose": "solvers.diagnostics",
    "estimate": "solvers.unbiased",
    "plan": "solvers.unbiased",
    "predict": "toolkit.prediction",
    "quantile": "solvers.quantiles.search",
    "sample_paths": "sde.paths",
    "replicate": "sampling.replication",
    "tune": "toolkit.designs",
}
_FOLDERS = "method models numerics planner problems sampling sde solvers support toolkit"

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name):
        if name in _HOMES:
            globals()[name] = getattr(_import_module(f"umlmc.{_HOMES[name]}"), name)
            return globals()[name]
        if name in _FOLDERS.split():
            return _import_module(f"umlmc.{name}")
        raise AttributeError(f"module 'umlmc' has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__, *_FOLDERS.split()} - {"TYPE_CHECKING"})
