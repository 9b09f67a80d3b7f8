"""What a function's code says and reads. It needs no source, of which a REPL may keep none.

Bytecode changes with every release of Python, so none of it is kept. It only serves to find what
the author typed: the numbers, names and operators, which are put back in the order of the source.
"""

import dis
from collections.abc import Iterator
from functools import lru_cache
from inspect import CO_VARARGS, CO_VARKEYWORDS
from types import CodeType
from typing import Any, NamedTuple

_UNSAID = {"CACHE", "EXTENDED_ARG", "NOP", "NOT_TAKEN", "PRECALL", "PUSH_NULL"}
_KINDS = {
    **dict.fromkeys(["LOAD_CONST", "LOAD_SMALL_INT", "RETURN_CONST"], "constant"),
    **dict.fromkeys(["LOAD_GLOBAL", "LOAD_NAME"], "outer"),
    **dict.fromkeys(["LOAD_ATTR", "LOAD_METHOD"], "attribute"),
    **dict.fromkeys(["STORE_SUBSCR", "DELETE_SUBSCR"], "set item"),
    "BINARY_SUBSCR": "item",
    "STORE_ATTR": "set attribute",
    "STORE_GLOBAL": "set outer",
    **dict.fromkeys(["CALL", "CALL_KW"], "call"),
    "COPY": "copy",
}


class _Step(NamedTuple):
    kind: str
    value: Any
    place: tuple[int, ...]  # where it ends in the source, and then minus where it starts
    pushes: int  # on the stack


class Read(NamedTuple):
    """A variable, and the attributes and constant keys that follow it, as in `self.table["k"]`."""

    name: str
    is_outer: bool  # a global or in a closure, and not an argument
    path: tuple[tuple[str, Any], ...]
    sets: bool  # the function assigns to that
    changes: bool  # or it changes what it finds there, at a key that is not constant


def parameters_of(code: CodeType) -> tuple[str, ...]:
    stars = bool(code.co_flags & CO_VARARGS) + bool(code.co_flags & CO_VARKEYWORDS)
    return code.co_varnames[: code.co_argcount + code.co_kwonlyargcount + stars]


def _meanings(step: dis.Instruction, code: CodeType, top: CodeType) -> list[tuple[str, Any]]:
    name, value = step.opname, step.argval
    if "LOAD_FAST" in name and name != "LOAD_FAST_AND_CLEAR":
        names = value if isinstance(value, tuple) else (value,)
        captured = (*code.co_cellvars, *code.co_freevars)  # such a load only builds a closure
        found = [("other" if each in captured else "local", each) for each in names]
        return [("other", None), found[1]] if name.startswith("STORE") else found
    if name == "LOAD_DEREF":
        return [("outer" if value in top.co_freevars else "local", value)]
    if name == "STORE_DEREF" and value in top.co_freevars:
        return [("set outer", value)]
    if name == "KW_NAMES":
        return [("constant", code.co_consts[step.arg or 0])]
    if name == "BINARY_OP":
        return [("item", None) if step.argrepr == "[]" else ("operator", step.argrepr)]
    if name in ("COMPARE_OP", "UNARY_NEGATIVE", "UNARY_INVERT"):
        return [("operator", value or name)]
    return [(_KINDS.get(name, "other"), value)]


def _steps(code: CodeType, top: CodeType) -> Iterator[list[_Step]]:
    """Those of this code, and of each function or comprehension inside it."""
    steps: list[_Step] = []
    for step in dis.get_instructions(code):
        pushes = dis.stack_effect(step.opcode, step.arg, jump=False)
        if step.opname not in _UNSAID:
            line, last_line, column, last_column = (each or 0 for each in step.positions or [0] * 4)
            place, meanings = (last_line, last_column, -line, -column), _meanings(step, code, top)
            shares = (pushes - 1, 1) if len(meanings) == 2 else (pushes,)  # the second is a load
            steps += [_Step(*each, place, n) for each, n in zip(meanings, shares, strict=True)]
        elif steps:
            steps[-1] = steps[-1]._replace(pushes=steps[-1].pushes + pushes)
    yield steps
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _steps(inner, top)


def _literals(value: Any) -> list[Any]:
    if isinstance(value, slice):
        value = (value.start, value.stop, value.step)
    if isinstance(value, frozenset):
        value = tuple(sorted(value, key=repr))
    if isinstance(value, tuple):
        return [literal for each in value for literal in _literals(each)]
    return [value] if isinstance(value, int | float | complex | str) else []


@lru_cache(maxsize=1024)
def placed_words(code: CodeType) -> tuple[tuple[tuple[int, ...], tuple[Any, ...]], ...]:
    """Each has its place in the source, and begins with the local variables just before it."""
    found: dict[tuple[tuple[int, ...], tuple[Any, ...]], None] = {}  # Python may repeat a piece
    for steps in _steps(code, code):
        before: list[str] = []
        for kind, value, place, _ in steps:
            if kind == "local":
                before.append(value)
                continue
            said = [value] if kind in ("outer", "attribute", "operator") else []
            if kind == "constant":
                said = [each for each in _literals(value) if not isinstance(each, str)]
                if not said:  # Python moves text and None about
                    continue
            if said or (before and kind in ("call", "item")):
                found[place, (*(f"${name}" for name in before), *said)] = None
            before = []
    return tuple(sorted(found, key=lambda entry: entry[0]))


@lru_cache(maxsize=1024)
def words_of(code: CodeType) -> str:
    """With local variables numbered, as their names do not matter. Strings come last, sorted."""
    numbers = {f"${name}": k for k, name in enumerate(parameters_of(code))}
    words = []
    for word in (word for _, each in placed_words(code) for word in each):
        if isinstance(word, str) and word.startswith("$"):
            word = f"${numbers.setdefault(word, len(numbers))}"
        words.append(str(word).removesuffix(".0"))
    constants = (
        step.value for each in _steps(code, code) for step in each if step.kind == "constant"
    )
    texts = {each for value in constants for each in _literals(value) if isinstance(each, str)}
    return repr([words, sorted(texts)])


def _is_written(later: list[_Step]) -> bool:
    """Whether the value on top of the stack is then changed, as by `[k] = v` or `[k].append(v)`."""
    above = 0
    for step, following in zip(later, [*later[1:], later[-1]], strict=True):
        is_update = step.kind == following.kind == "copy"  # as in `[k] += 1`
        if above == 1 and (step.kind == "set item" or is_update):
            return True
        if above == 0 and step.kind == "attribute" and step.value == "append":
            return True
        above += step.pushes
        if above < 0 or (above == 0 and step.pushes < 0 and step.kind != "item"):
            return False
    return False


def _read(steps: list[_Step]) -> Read:
    """That which begins with the first step."""
    root, rest, path = steps[0], steps[1:], list[tuple[str, Any]]()
    sets, changes = root.kind == "set outer", False
    while not sets:
        kinds = [step.kind for step in rest[:3]]
        is_key = kinds[0] == "constant" and type(rest[0].value) in (int, str)
        if kinds[0] == "attribute":
            path, rest = [*path, ("attribute", rest[0].value)], rest[1:]
        elif is_key and kinds[1:2] == ["item"]:
            path, rest = [*path, ("item", rest[0].value)], rest[2:]
        elif is_key and (kinds[1:2] == ["set item"] or kinds[1:] == ["copy", "copy"]):
            path, sets = [*path, ("item", rest[0].value)], True
        elif kinds[0] == "set attribute":
            path, sets = [*path, ("attribute", rest[0].value)], True
        elif kinds[:2] == ["copy", "attribute"]:  # as in `self.calls += 1`
            path, sets = [*path, ("attribute", rest[1].value)], True
        else:
            changes = _is_written(rest[:64])
            break
    return Read(root.value, root.kind != "local", tuple(path), sets, changes)


@lru_cache(maxsize=1024)
def reads_of(code: CodeType) -> tuple[Read, ...]:
    """Of the variables outside the function, and of its arguments."""
    found, arguments = set(), parameters_of(code)
    for steps in _steps(code, code):
        for k, (kind, name, _, _) in enumerate(steps[:-1]):
            if kind in ("outer", "set outer") or (kind == "local" and name in arguments):
                found.add(_read(steps[k:]))
    return tuple(sorted(found, key=repr))
