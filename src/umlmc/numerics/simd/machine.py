"""Turn LLVM code into machine code for this processor, and load it."""

from functools import cache
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core import codegen, config
from numba.core.compiler_lock import global_compiler_lock

NAME = "kernel"


@cache
def processor() -> tuple[str, str, str]:
    """The triple, the name and the features that Numba compiles for."""
    features = config.CPU_FEATURES
    return (
        llvm.get_process_triple(),
        config.CPU_NAME or llvm.get_host_cpu_name(),
        codegen.get_host_cpu_features() if features is None else features,
    )


def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = processor()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=2, codemodel="jitdefault", jit=True)


def new_function(kind: Any) -> Any:
    """A builder, at the start of a function of this LLVM type in a module of its own."""
    module = ir.Module()
    module.triple = processor()[0]
    function = ir.Function(module, kind, NAME)
    # Or Intel's processors would use half of each AVX-512 register.
    set.add(function.attributes, '"prefer-vector-width"="512"')
    return ir.IRBuilder(function.append_basic_block())


def object_code(builder: Any) -> bytes:
    """No optimiser runs first, which is why this takes milliseconds."""
    with global_compiler_lock:
        module = llvm.parse_assembly(str(builder.module))
        module.verify()
        return bytes(_target().emit_object(module))


class Loaded:
    """A function in memory. Its `address` is valid while this lives."""

    def __init__(self, code: bytes) -> None:
        with global_compiler_lock:
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address(NAME)
