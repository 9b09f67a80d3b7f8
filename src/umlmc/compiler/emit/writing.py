"""Write a program as LLVM code for a loop over paths, a vector of them at a time.

Each node is worked out as seldom as it can be: once, at each step, or for each vector of paths.
"""

from collections.abc import Callable, Iterable
from itertools import takewhile
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target

from umlmc.compiler.emit.signatures import ADVANCE, EVALUATE, MATRIX, OPERATE, VECTOR
from umlmc.compiler.operations import OPERATIONS, mask_of
from umlmc.compiler.symbols import ROUNDED, Node, Program
from umlmc.compiler.tables import Stored, row_code
from umlmc.numerics.simd import machine, transcendental
from umlmc.numerics.simd.vectors import DOUBLE, DOUBLES, WIDTH, WORD, Vector, load, splat, store

_ONCE, _EACH_STEP, _EACH_PATH = range(3)
_STAGES = {"p": _ONCE, "h": _ONCE, "t": _EACH_STEP, "x": _EACH_PATH, "w": _EACH_PATH}


class _Writer:
    """Its program is a `loops.outline`, whose numbers are all in the kernel's argument p."""

    def __init__(self, program: Program, signature: Any) -> None:
        self.program, self.context = program, cpu_target.target_context
        convention = self.context.call_conv
        self.builder = machine.new_function(
            convention.get_function_type(types.void, signature.args)
        )
        given = convention.decode_arguments(self.builder, signature.args, self.builder.function)
        self.arguments = [
            self.context.make_array(kind)(self.context, self.builder, value)
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, given, strict=True)
        ]
        self.scalars: dict[str, Any] = {}  # the pointer "p", and the numbers "t" and "h"
        self.values: dict[int, Any] = {}
        # The sine and the cosine of one operand share most of their work.
        sines, cosines = (
            {node.operands for node in program.nodes if node.operation == name}
            for name in ("sin", "cos")
        )
        self._angles: dict[tuple[int, ...], Any] = dict.fromkeys(sines & cosines)
        self.stages: list[int] = []
        for operation, operands, label in program.nodes:
            own = _STAGES[label[0]] if operation == "input" else _ONCE
            self.stages.append(max((self.stages[k] for k in operands), default=own))

    def sizes(self, array: Any) -> list[Any]:
        return list(cgutils.unpack_tuple(self.builder, array.shape))

    def row(self, array: Any, index: int) -> Any:
        """Of a matrix. A negative index counts from its end."""
        builder, (rows, paths) = self.builder, self.sizes(array)
        row = builder.add(rows, WORD(index)) if index < 0 else WORD(index)
        return builder.gep(array.data, [builder.mul(row, paths)])

    def _parameter(self, index: int) -> Any:
        return self.builder.gep(self.scalars["p"], [WORD(index)])

    def _array(self, kind: Any, data: Any, shape: list[int]) -> Any:
        view = self.context.make_array(kind)(self.context, self.builder)
        strides = [8 * size for size in shape[1:]] + [8]
        self.context.populate_array(
            view,
            data=self.builder.bitcast(data, DOUBLE.as_pointer()),
            shape=list(map(WORD, shape)),
            strides=list(map(WORD, strides)),
            itemsize=WORD(8),
            meminfo=None,
        )
        return view._getvalue()

    def _call(self, node: Node) -> list[Vector]:
        """Of an `EVALUATE` kernel, on one vector of paths."""
        builder, convention, (place, count) = self.builder, self.context.call_conv, node.label
        given, out = (cgutils.alloca_once(builder, DOUBLES, n) for n in (len(node.operands), count))
        for row, k in enumerate(node.operands):
            builder.store(self.values[k].value, builder.gep(given, [WORD(row)]))
        kind = convention.get_function_type(types.void, EVALUATE.args)
        address = builder.fptoui(builder.load(self._parameter(place)), WORD)
        arguments = [
            self._array(MATRIX, given, [len(node.operands), WIDTH]),
            DOUBLE(0),
            self._array(VECTOR, given, [0]),
            self._array(MATRIX, out, [count, WIDTH]),
        ]
        callee = builder.inttoptr(address, kind.as_pointer())
        status, _ = convention.call_function(builder, callee, types.void, EVALUATE.args, arguments)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return [Vector(builder, builder.load(builder.gep(out, [WORD(k)]))) for k in range(count)]

    def _value(self, node: Node) -> Any:
        builder, (operation, operands, label) = self.builder, node
        if operation == "input":
            is_parameter = label[0] == "p"
            scalar = (
                builder.load(self._parameter(label[1])) if is_parameter else self.scalars[label[0]]
            )
            return Vector(builder, splat(builder, scalar))
        if operation == "call":
            return self._call(node)
        if operation == "item":
            return self.values[operands[0]][label]
        given = [self.values[k] for k in operands]
        if operation == "ufunc":
            return label.everywhere(*given)
        if operation == "row":
            return row_code(Stored(self._parameter(label[0]), label[1]), given[0], label[2])
        if operation in ("sin", "cos") and operands in self._angles:
            self._angles[operands] = self._angles[operands] or transcendental.sincos(*given)
            return self._angles[operands][operation == "cos"]
        code = OPERATIONS[operation].code
        if label is None or node.fixed:
            return code(*node.fixed, *given)
        if label == ROUNDED:
            return code(*given).rounded()
        return code(Stored(self._parameter(label[0]), *label[1:]), *given)

    def _needed(self, ends: Iterable[int], surely: bool = False) -> list[int]:
        """In order. If `surely`, without what only the first choice of a "seldom" needs."""
        found = set(ends)
        for index in range(max(found, default=0), -1, -1):
            operation, operands, _ = self.program.nodes[index]
            if index in found:
                found.update(operands[::2] if surely and operation == "seldom" else operands)
        return sorted(found)

    def _branch(self, first: int) -> None:
        """For this "seldom", and those with its condition that come straight after it."""
        nodes, condition = self.program.nodes, self.program.nodes[first].operands[0]

        def is_alike(index: int) -> bool:
            operation, operands, _ = nodes[index]
            is_ready = operation == "seldom" and max(operands) < first
            return is_ready and operands[0] == condition and operands[2] in self.values

        group = list(takewhile(is_alike, range(first, len(nodes))))
        choices = [nodes[index].operands[1] for index in group]

        def slow() -> list[Vector]:
            """What it works out does not exist beyond the branch."""
            kept = dict(self.values), dict(self._angles)
            for index in self._needed(choices):
                if index not in self.values:
                    self.values[index] = self._value(nodes[index])
            found = [self.values[index] for index in choices]
            self.values, self._angles = kept
            return found

        usual = [self.values[nodes[index].operands[2]] for index in group]
        merged = mask_of(self.values[condition]).rarely_each(slow, usual)
        self.values.update(zip(group, merged, strict=True))

    def work_out(self, stage: int) -> None:
        nodes = self.program.nodes
        is_last = stage == _EACH_PATH
        for index in self._needed(self.program.outputs, True) if is_last else range(len(nodes)):
            node = nodes[index]
            if self.stages[index] != stage or index in self.values:
                continue
            if is_last and node.operation == "seldom":
                self._branch(index)
            else:
                value = self.values[index] = self._value(node)
                # A jump in t must fall where NumPy found it, to the last bit.
                if stage != _EACH_PATH and node.operation in ("multiply", "square"):
                    value.rounded()

    def _load(self, starts: list[Any], live: Any, is_whole: Any) -> list[Vector]:
        builder = self.builder
        with builder.if_else(is_whole, likely=True) as (whole, part):
            with whole:
                usual, after_whole = [load(builder, start) for start in starts], builder.block
            with part:
                filled, after_part = [load(builder, start, live) for start in starts], builder.block
        merged = [builder.phi(DOUBLES) for _ in starts]
        for phi, one, other in zip(merged, usual, filled, strict=True):
            phi.add_incoming(one, after_whole)
            phi.add_incoming(other, after_part)
        return [Vector(builder, phi) for phi in merged]

    def _store(self, starts: list[Any], live: Any, is_whole: Any) -> None:
        with self.builder.if_else(is_whole, likely=True) as branches:
            for branch, lanes in zip(branches, (None, live), strict=True):
                with branch:
                    for start, k in zip(starts, self.program.outputs, strict=True):
                        store(self.builder, self.values[k].value, start, lanes)

    def over_paths(self, paths: Any, source: Callable[[str, int], Any], targets: list[Any]) -> None:
        """`source` gives the row of an input, from its kind and its index."""
        builder = self.builder
        rows = {
            index: source(*node.label)
            for index, node in enumerate(self.program.nodes)
            if node.operation == "input" and self.stages[index] == _EACH_PATH
        }
        with cgutils.for_range_slice(builder, WORD(0), paths, WORD(WIDTH)) as (first, _):
            live = builder.sub(paths, first)
            is_whole = builder.icmp_signed(">=", live, WORD(WIDTH))
            loaded = self._load(
                [builder.gep(row, [first]) for row in rows.values()], live, is_whole
            )
            self.values.update(zip(rows, loaded, strict=True))
            self.work_out(_EACH_PATH)
            self._store([builder.gep(row, [first]) for row in targets], live, is_whole)


def _advance(writer: _Writer) -> None:
    builder, (x, dw, start, h, swap, p) = writer.builder, writer.arguments
    writer.scalars.update(p=p.data, h=h)
    writer.work_out(_ONCE)
    steps, factors, stride = writer.sizes(dw)
    targets = [writer.row(x, k) for k in range(len(writer.program.outputs))]
    with cgutils.for_range(builder, steps) as loop:
        writer.scalars["t"] = builder.fadd(
            start, builder.fmul(builder.sitofp(loop.index, DOUBLE), h)
        )
        writer.work_out(_EACH_STEP)
        first = builder.mul(builder.xor(loop.index, swap), factors)

        def source(kind: str, index: int) -> Any:
            if kind == "x":
                return writer.row(x, index)
            return builder.gep(dw.data, [builder.mul(builder.add(first, WORD(index)), stride)])

        writer.over_paths(writer.sizes(x)[1], source, targets)


def _evaluate(writer: _Writer) -> None:
    x, t, p, out = writer.arguments
    writer.scalars.update(p=p.data, t=t)
    writer.work_out(_ONCE)
    writer.work_out(_EACH_STEP)
    targets = [writer.row(out, k) for k in range(len(writer.program.outputs))]
    writer.over_paths(writer.sizes(x)[1], lambda _, index: writer.row(x, index), targets)


def _operate(writer: _Writer) -> None:
    *operands, p, out = writer.arguments
    writer.scalars.update(p=p.data)
    writer.over_paths(writer.sizes(out)[0], lambda _, index: operands[index].data, [out.data])


def machine_code(outline: Program, signature: Any) -> bytes:
    writer = _Writer(outline, signature)
    {ADVANCE: _advance, EVALUATE: _evaluate, OPERATE: _operate}[signature](writer)
    writer.context.call_conv.return_native_none(writer.builder)
    return machine.object_code(writer.builder)
