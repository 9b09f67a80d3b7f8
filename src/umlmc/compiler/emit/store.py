"""Keep machine code on disk, so that another process need not compile the same program.

A file is named by a digest of the program, the processor and every source that shapes its code. It
holds a checksum too. Whatever goes wrong here, the program is simply compiled again.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.compiler_lock import global_compiler_lock

from umlmc.compiler import operations
from umlmc.compiler.emit.writing import machine_code
from umlmc.compiler.symbols import Program
from umlmc.numerics.simd import machine
from umlmc.numerics.simd.routines import Routine

MAX_BYTES = 2**25  # on disk, for some thousands of kernels. The least lately used go first
_DRAWERS = 16  # folders that share those bytes, so that tidying one is quick
_SUFFIX, _CHECKSUM = ".kernel", 32


def folder() -> Path:
    """Under NUMBA_CACHE_DIR if that is set, or else in the user's own cache."""
    if numba.config.CACHE_DIR:
        return Path(numba.config.CACHE_DIR) / "umlmc-kernels"
    named = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(named or Path.home() / ".cache") / "umlmc" / "kernels"


@cache
def _versions() -> bytes:
    compiler, simd = Path(operations.__file__).parent, Path(machine.__file__).parent
    files = [*compiler.glob("*.py"), *compiler.glob("emit/*.py"), *simd.glob("*.py")]
    made_by = repr((numba.__version__, llvmlite.__version__, machine.processor())).encode()
    return hashlib.sha256(made_by + b"".join(map(Path.read_bytes, sorted(files)))).digest()


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _tidy(drawer: Path) -> None:
    files = sorted(((file.stat(), file) for file in drawer.iterdir()), key=lambda f: -f[0].st_mtime)
    used = 0
    for status, file in files:
        used += status.st_size
        if used > MAX_BYTES // _DRAWERS:
            with suppress(OSError):  # another process has been here first
                file.unlink()


def _write(file: Path, content: bytes) -> None:
    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    handle, name = tempfile.mkstemp(dir=file.parent)
    try:
        with os.fdopen(handle, "wb") as draft:
            draft.write(content)
        Path(name).replace(file)
    finally:
        Path(name).unlink(missing_ok=True)
    _tidy(file.parent)


def _kept(key: str, make: Callable[[], bytes]) -> bytes:
    try:
        name = hashlib.sha256(_versions() + key.encode()).hexdigest()
        file = folder() / name[0] / (name + _SUFFIX)
    except (OSError, RuntimeError):  # there is no home, or the sources are not files
        return make()
    with suppress(OSError):
        content = file.read_bytes()
        if content[:_CHECKSUM] == _checksum(name, content[_CHECKSUM:]):
            with suppress(OSError):
                file.touch()
            return content[_CHECKSUM:]
    code = make()
    with suppress(OSError):
        _write(file, _checksum(name, code) + code)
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
