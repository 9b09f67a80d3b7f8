"""The one set of Numba options that every kernel is compiled with."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import codegen, compiler, compiler_machinery, config, lowering, typed_passes
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]
Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels may branch on this, because Numba keeps a cache for each set of processor features.
AVX512: bool = "+avx512f" in (
    codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)


class _WideLower(lowering.Lower):  # type: ignore[misc]
    """LLVM uses only half of each AVX-512 register on Intel, unless a function asks for all."""

    def pre_lower(self) -> None:
        super().pre_lower()
        # llvmlite's own `add` does not know this attribute. Other processors ignore it.
        set.add(self.function.attributes, '"prefer-vector-width"="512"')


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _WideLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "umlmc_wide_lowering"
    lowering_class = _WideLower


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_WideLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
        ]
        manager.finalize()
        return [manager]


# The NumPy error model drops the zero checks that block vectorisation. "contract" allows fused
# multiply-adds and nothing else, so NaN stays visible. Without Numba's runtime, views of arrays
# count no references, which would take a fifth of the time at the coarse levels.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "pipeline_class": _Pipeline,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def _cached(function: Any, **options: Any) -> Any:
    # Numba's cache watches only the file that defines a kernel. Putting a digest of its callees'
    # files in its name makes it recompile when they change too.
    callees = (function.__globals__.get(name) for name in function.__code__.co_names)
    own = function.__code__.co_filename
    files = {own, __file__}.union(*(getattr(callee, "source_files", ()) for callee in callees))
    # A named tuple that it takes is compiled into it too.
    tuples = (kind for kind in function.__annotations__.values() if hasattr(kind, "_fields"))
    files.update(map(inspect.getfile, tuples))
    text = b"".join(Path(file).read_bytes() for file in sorted(files))
    function.__qualname__ += "_" + hashlib.sha256(text).hexdigest()[:8]
    try:
        compiled = numba.njit(cache=True, **(OPTIONS | options))(function)
    except RuntimeError:  # there is nowhere to write a cache
        compiled = numba.njit(**(OPTIONS | options))(function)
    compiled.source_files = files
    return compiled


def require_compiler() -> None:
    if config.DISABLE_JIT:
        raise ValueError(
            "NUMBA_DISABLE_JIT is set, and umlmc's kernels cannot run as plain Python; unset it"
        )


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL. It may not make an array."""
    return cast(Function, _cached(function))


def allocating(function: Function) -> Function:
    """A kernel that makes arrays."""
    return cast(Function, _cached(function, _nrt=True))


def inner(function: Function) -> Function:
    """A kernel that only other kernels may call. It compiles sooner, and dissolves into them."""
    return cast(Function, _cached(function, no_cpython_wrapper=True, forceinline=True))


def inlined(function: Function) -> Function:
    """A scalar helper that dissolves into the loop that calls it, so that the loop vectorises."""
    return cast(Function, _cached(function, forceinline=True))


def summing(function: Function) -> Function:
    """A kernel whose sums may be reordered, which a vectorised reduction needs."""
    return cast(Function, _cached(function, fastmath={"contract", "reassoc"}))
