"""Speed that needs parts of Numba which are no stable interface. `jit` can do without this file.

The shortcuts to start-up could crash a Numba that has changed within, so they are taken only with
the releases that they have been tried on. Without each, a first estimate would be slower by:

    `PartPipeline`           a fifth
    `_remembering`           a seventh
    `_import_without_blas`   a tenth
    `prepare_quickly`        a half or more, in every later process
"""

import operator
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler, compiler_machinery, lowering, typed_passes, types
from numba.core.runtime import rtsys

_TRIED = (0, 61), (0, 68)
_NEEDED = (
    (codegen, "JITCodeLibrary._optimize_final_module"),
    (codegen, "JITCodeLibrary._get_module_for_linking"),
    (codegen, "JITCPUCodegen._create_empty_module"),
    (rtsys, "initialize"),
    (types, "BaseFunction.get_call_type"),
)


def _shortcuts_are_safe() -> bool:
    try:
        for owner, name in _NEEDED:
            operator.attrgetter(name)(owner)
    except AttributeError:
        return False
    return bool(_TRIED[0] <= numba.version_info.short <= _TRIED[1])


SHORTCUTS = _shortcuts_are_safe()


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


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Only for use while compiling, which one thread does at a time."""
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


def _import_without_blas() -> None:
    """This module would import `scipy.linalg`, only to see that SciPy is installed, as it is."""
    linalg = import_module("numba.np.linalg")
    if "numba.np.arraymath" not in sys.modules and hasattr(linalg, "ensure_blas"):
        with _replaced(linalg, "ensure_blas", lambda: None):
            arraymath = import_module("numba.np.arraymath")
        vars(arraymath)["ensure_blas"] = linalg.ensure_blas


_PLAIN = (types.Number, types.Boolean, types.Array, types.UniTuple)
_signatures: dict[object, Any] = {}


def _remembering(resolve: Any) -> Any:
    """Numba would work out anew, several times over, what each `+` and `[]` returns."""

    def get_call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        is_operator = getattr(function.typing_key, "__module__", None) == "_operator"
        plain = all(isinstance(kind, _PLAIN) for kind in arguments)
        if not (is_operator and plain) or keywords:
            return resolve(function, context, arguments, keywords)
        if (key := (function, *arguments)) not in _signatures:
            _signatures[key] = resolve(function, context, arguments, keywords)
        return _signatures[key]

    return get_call_type


class Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """Numba's own, with whole registers."""

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_WideLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
        ]
        manager.finalize()
        return [manager]


class QuickPipeline(Pipeline):
    """For our own code, which is plain loops."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        _import_without_blas()
        super().__init__(*arguments, **keywords)

    def compile_extra(self, function: Any) -> Any:
        resolve = _remembering(types.BaseFunction.get_call_type)
        with _replaced(types.BaseFunction, "get_call_type", resolve):
            return super().compile_extra(function)


class _Unfinished(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Keep the code for callers. Make machine code only of a variable that Numba will set."""
        self._finalized = True
        variables = self._get_module_for_linking().global_variables
        names = [each.name for each in variables if each.name.startswith("_ZN08NumbaEnv")]
        lines = [f'@"{name}" = common global i8* null' for name in names]
        empty = self._codegen._create_empty_module(self.name)
        self._final_module = llvm.parse_assembly("\n".join([str(empty), *lines]))


class PartPipeline(QuickPipeline):
    """For a callee. Numba would optimise it and make its machine code, and again in each caller."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.library = _Unfinished(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


def prepare_quickly(context: Any) -> None:
    """To load a kernel. Numba would import all that it can compile, and `scipy.linalg` with it."""
    rtsys.initialize(context)
