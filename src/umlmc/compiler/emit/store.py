"""Keep machine code on disk, so that another process need not compile the same program.

A kernel's key is the program, the processor and every source that shapes its code.
"""

import hashlib
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.compiler_lock import global_compiler_lock

from umlmc.compiler import operations
from umlmc.compiler.emit.writing import machine_code
from umlmc.compiler.symbols import Program
from umlmc.numerics.cache.folders import Folder, users_cache
from umlmc.numerics.simd import machine
from umlmc.numerics.simd.routines import Routine

MAX_BYTES = 2**25  # on disk, for some thousands of kernels


def folder() -> Folder:
    """Under NUMBA_CACHE_DIR if that is set, or else in the user's own cache."""
    if numba.config.CACHE_DIR:
        return Folder(Path(numba.config.CACHE_DIR), "umlmc-kernels", MAX_BYTES)
    return Folder(users_cache(), "umlmc/kernels", MAX_BYTES)


@cache
def _versions() -> bytes:
    compiler, simd = Path(operations.__file__).parent, Path(machine.__file__).parent
    files = [*compiler.glob("*.py"), *compiler.glob("emit/*.py"), *simd.glob("*.py")]
    made_by = repr((numba.__version__, llvmlite.__version__, machine.processor())).encode()
    return hashlib.sha256(made_by + b"".join(map(Path.read_bytes, sorted(files)))).digest()


def _kept(name: str, make: Callable[[], bytes]) -> bytes:
    try:
        kept, key = folder(), _versions() + name.encode()
    except (OSError, RuntimeError):  # there is no home, or the sources are not files
        return make()
    if (code := kept.read(key)) is None:
        kept.write(key, code := make())
    return code


@lru_cache(maxsize=1024)
def kernel(program: Program, signature: Any) -> machine.Loaded:
    """For a `loops.outline`. Whoever takes its address must keep it."""
    with global_compiler_lock:
        for node in program.nodes:
            if isinstance(node.label, Routine):
                node.label.provide()
        return machine.Loaded(
            _kept(f"{signature} {program}", lambda: machine_code(program, signature))
        )
