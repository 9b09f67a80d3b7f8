"""What every benchmark prints: the machine, and a Markdown table."""

import platform
from importlib.metadata import version

from llvmlite.binding import get_host_cpu_name


def machine() -> str:
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba"))
    return f"{get_host_cpu_name()}, Python {platform.python_version()}, {packages}"


def begin(*columns: str) -> None:
    print(f"{machine()}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)
