"""The one set of Numba options that every kernel is compiled with."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]
Function = TypeVar("Function", bound=Callable[..., Any])

# The NumPy error model drops the zero checks that block vectorisation. "contract" allows fused
# multiply-adds and nothing else, so NaN stays visible.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def _cached(function: Any, **options: Any) -> Any:
    # Numba's cache watches only the file that defines a kernel. Putting a digest of its callees'
    # files in its name makes it recompile when they change too.
    callees = (function.__globals__.get(name) for name in function.__code__.co_names)
    own = function.__code__.co_filename
    files = {own}.union(*(getattr(callee, "source_files", ()) for callee in callees))
    if files != {own}:
        text = b"".join(Path(file).read_bytes() for file in sorted(files))
        function.__qualname__ += "_" + hashlib.sha256(text).hexdigest()[:8]
    compiled = numba.njit(cache=True, **(OPTIONS | options))(function)
    compiled.source_files = files
    return compiled


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL."""
    return cast(Function, _cached(function))


def inlined(function: Function) -> Function:
    """A scalar helper that dissolves into the loop that calls it, so that the loop vectorises."""
    return cast(Function, _cached(function, forceinline=True))


def summing(function: Function) -> Function:
    """A kernel whose sums may be reordered, which a vectorised reduction needs."""
    return cast(Function, _cached(function, fastmath={"contract", "reassoc"}))
