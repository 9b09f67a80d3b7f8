"""The one set of Numba options that every kernel is compiled with, and when that happens."""

import gc
import hashlib
import inspect
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, update_wrapper
from operator import methodcaller
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import codegen, config, event
from numba.extending import typeof_impl
from numpy.typing import NDArray

from umlmc.numerics.cache import compiled

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]
Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels may branch on this, because they are cached for each set of processor features.
AVX512: bool = "+avx512f" in (
    codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)

# The NumPy error model drops the zero checks that block vectorisation. "contract" allows fused
# multiply-adds and nothing else, so NaN stays visible. Without Numba's runtime, views of arrays
# count no references, which would take a fifth of the time at the coarse levels.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_INTERNALS = str(Path(__file__).with_name("internals.py"))
# A kernel is compiled apart for each way in which it is called, when it first is.
_FORMS: dict[str, dict[str, Any]] = {
    "python": {},
    "address": {"no_cpython_wrapper": True},
    "kernel": {"no_cpython_wrapper": True},
}
try:
    from umlmc.numerics import internals
except (ImportError, AttributeError, TypeError):  # Numba has changed; this only costs time
    SHORTCUTS = False
else:
    OPTIONS["pipeline_class"], SHORTCUTS = internals.Pipeline, internals.SHORTCUTS
    for _form, _options in _FORMS.items() if SHORTCUTS else ():
        _options["pipeline_class"] = (
            internals.PartPipeline if _form == "kernel" else internals.QuickPipeline
        )


def _is_attended() -> bool:
    """False in a worker, and in a notebook that a program runs, whose output should not vary."""
    if (workers := sys.modules.get("multiprocessing")) and workers.parent_process():
        return False
    with suppress(KeyError, AttributeError):  # there is no notebook
        request = sys.modules["IPython"].get_ipython().kernel.get_parent()
        return bool(request.get("content", {}).get("allow_stdin"))
    return bool(sys.stderr)


class _Compiling(event.Listener):  # type: ignore[misc]
    """Say that it is happening, once, and hold off Python's collector, which would add a tenth."""

    def __init__(self) -> None:
        self.has_spoken, self._depth, self._collects = False, 0, False
        self.seconds, self._began = 0.0, 0.0

    def on_start(self, happening: Any) -> None:
        notice = getattr(happening.data["dispatcher"], "umlmc_notice", None)
        if notice and not self.has_spoken:
            self.has_spoken = True
            if _is_attended():
                print(f"umlmc: {notice}", file=sys.stderr, flush=True)
        if notice is not None:
            if not self._depth:
                self._collects, self._began = gc.isenabled(), time.perf_counter()
                gc.disable()
            self._depth += 1

    def on_end(self, happening: Any) -> None:
        if hasattr(happening.data["dispatcher"], "umlmc_notice"):
            self._depth -= 1
            if not self._depth:
                self.seconds += time.perf_counter() - self._began
                if self._collects:
                    gc.enable()


COMPILING = _Compiling()
event.register("numba:compile", COMPILING)


def clock() -> float:
    """Seconds, but for those spent compiling, which say nothing of how long a run will take."""
    return time.perf_counter() - COMPILING.seconds


@cache
def _digest(file: str) -> bytes:
    return hashlib.sha256(Path(file).read_bytes()).digest()


class Kernel:
    """A function that is compiled on first use, and cached on disk."""

    def __init__(self, function: Any, **options: Any) -> None:
        update_wrapper(self, function)
        self.py_func, self._options, self._forms = function, options, dict[str, Any]()
        # It is cached under a digest of its own file and its callees', so an edit recompiles it.
        files = {function.__code__.co_filename, __file__, _INTERNALS}
        for callee in map(function.__globals__.get, function.__code__.co_names):
            files.update(getattr(callee, "source_files", ()))
            if inspect.isfunction(defined := getattr(callee, "__wrapped__", None)):  # an intrinsic
                files.add(defined.__code__.co_filename)
        # A named tuple that it takes is compiled into it too.
        tuples = (kind for kind in function.__annotations__.values() if hasattr(kind, "_fields"))
        self.source_files = files.union(map(inspect.getfile, tuples))
        self._digest = hashlib.sha256(b"".join(sorted(map(_digest, self.source_files)))).hexdigest()

    def form(self, name: str) -> Any:
        """Numba's dispatcher, for calls from "python", by "address" or from another "kernel"."""
        return self._forms.get(name) or self._forms.setdefault(name, self._dispatcher(name))

    def _dispatcher(self, form: str) -> Any:
        function = FunctionType(self.py_func.__code__, self.py_func.__globals__)
        function.__defaults__ = self.py_func.__defaults__
        function.__qualname__ = f"{self.py_func.__qualname__}_{form}_{self._digest[:8]}"
        options = OPTIONS | _FORMS[form] | self._options
        dispatcher = numba.njit(**options)(function)
        notice = "compiling, with no private folder to keep the result; set NUMBA_CACHE_DIR to one"
        if folder := compiled.folder():
            name = f"{self.py_func.__module__}.{self.py_func.__qualname__} {form} {self._digest}"
            prepare = internals.prepare_quickly if SHORTCUTS else methodcaller("refresh")
            dispatcher._cache = compiled.Cache(folder, name, prepare)
            notice = "compiling for a few seconds; this happens only the first time"
        dispatcher.umlmc_notice = "" if form == "kernel" else notice
        return dispatcher

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.form("python")(*arguments, **keywords)

    def __reduce__(self) -> str:
        return str(self.py_func.__qualname__)


@typeof_impl.register(Kernel)  # type: ignore[untyped-decorator]
def _as_callee(function: Kernel, _: Any) -> Any:
    return numba.typeof(function.form("kernel"))


def require_compiler() -> None:
    if config.DISABLE_JIT:
        raise ValueError(
            "NUMBA_DISABLE_JIT is set, and umlmc's kernels cannot run as plain Python; unset it"
        )


def generated(function: Any, **options: Any) -> Any:
    """A loop that was written at run time. It is called by its address, and is not cached."""
    dispatcher = numba.njit(**(OPTIONS | _FORMS["address"] | options))(function)
    dispatcher.umlmc_notice = ""
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL. It may not make an array."""
    return cast(Function, Kernel(function))


def allocating(function: Function) -> Function:
    """A kernel that makes arrays."""
    return cast(Function, Kernel(function, _nrt=True))


def inner(function: Function) -> Function:
    """A kernel for other kernels: they call it by its address, or it dissolves into them."""
    return cast(Function, Kernel(function, forceinline=True))


def inlined(function: Function) -> Function:
    """A scalar helper that dissolves into the loop that calls it, so that the loop vectorises."""
    return inner(function)


def unfused(function: Function) -> Function:
    """An `inner` kernel whose every product is rounded, as in Python."""
    return cast(Function, Kernel(function, forceinline=True, fastmath=False))


def summing(function: Function) -> Function:
    """A kernel whose sums may be reordered, which a vectorised reduction needs."""
    return cast(Function, Kernel(function, fastmath={"contract", "reassoc"}))
