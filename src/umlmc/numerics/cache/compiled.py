"""Keep what Numba compiles in a private folder.

Numba's own cache loads whatever it finds, makes its folders by the umask, and crashes on a damaged
file. This takes its place in a dispatcher. If a new Numba no longer fits, nothing is cached.
"""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize

from umlmc.numerics.cache.folders import Folder, users_cache

_MOST_BYTES = 2**28  # which holds all the kernels of many releases


@cache
def folder() -> Folder | None:
    """The first that can be used, in Numba's order: as set, beside the source, or the user's."""
    bases = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else []
    bases.append(Path(__file__).with_name("__pycache__"))
    with suppress(RuntimeError):  # there is no home
        bases.append(users_cache())
    candidates = (Folder(base, "umlmc-numba", _MOST_BYTES) for base in bases)
    return next(filter(Folder.is_usable, candidates), None)


class Cache(caching.NullCache):  # type: ignore[misc]
    """Of one function, whose `name` changes with its source. `prepare` readies Numba to load."""

    def __init__(self, kept: Folder, name: str, prepare: Callable[[Any], None]) -> None:
        self._folder, self._name, self._prepare = kept, name, prepare

    def _key(self, signature: Any, codegen: Any) -> bytes:
        made_by = sys.version, numba.__version__, llvmlite.__version__, codegen.magic_tuple()
        return repr((self._name, signature, made_by)).encode()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            if content := self._folder.read(self._key(signature, context.codegen())):
                self._prepare(context)
                result = compiler.CompileResult._rebuild(context, *pickle.loads(content))
                # Two kinds of named tuple may be written alike in the key.
                if result.signature.args == tuple(getattr(signature, "args", signature)):
                    return result
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            if not result.library.has_dynamic_globals:  # which are this process's addresses
                content = serialize.dumps(result._reduce())
                self._folder.write(self._key(signature, result.codegen), content)
