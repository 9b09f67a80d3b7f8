"""Keep the modules of release 0.1.0 importable at the paths that they had."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each folder, and the modules that moved into it. "old=new" was also renamed.
_TABLE = {
    "numerics": "rates sobol summary=moments",
    "method": "counts estimators levels theory tuning",
    "models": "loading",
    "sampling": "batches execution=runner replication survey tally",
    "planner": "allocation forecast pilot planning=selection",
    "solvers": "biased cautions dependent diagnostics estimation=unbiased result rounds",
    "study.experiment": "config moments pilots progress run settings shards tune",
    "study.analysis": "beyond cells collect conventions findings record references solvable "
    "uncertainty",
    "study.publish": "checks notebook plot_beyond plot_ire plot_levels style table typeset",
}
MOVED = {
    f"{f'umlmc.{folder}'.rpartition('.')[0]}.{old}": f"umlmc.{folder}.{new or old}"
    for folder, names in _TABLE.items()
    for old, _, new in (name.partition("=") for name in names.split())
}


class _Alias:
    """A finder and loader, by which an old path gives the very module that is at the new one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        # The base classes for these are slow to import.
        return ModuleSpec(name, self, origin=name) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])

    def get_code(self, name: str) -> object:
        """For `python -m`."""
        from importlib.util import find_spec

        spec = find_spec(MOVED[name])
        return spec.loader.get_code(spec.name)  # type: ignore[union-attr]


def attributes_of(package: str) -> Callable[[str], ModuleType]:
    """A `__getattr__` for `package`, so that `umlmc.theory` needs no import of its own."""

    def attribute(name: str) -> ModuleType:
        if f"{package}.{name}" not in MOVED:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return import_module(f"{package}.{name}")

    return attribute


sys.meta_path.append(_Alias())
