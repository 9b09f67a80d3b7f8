"""A function's syntax tree, without what cannot change its values."""

import ast
import linecache
import warnings
from collections import defaultdict
from functools import lru_cache
from types import CodeType
from typing import Any

from umlmc.solvers.resuming.words import placed_words

_Function = ast.FunctionDef | ast.Lambda
_IDLE = {"annotation", "returns", "type_comment", "type_params", "ctx", "kind"}


@lru_cache(maxsize=16)
def _functions(text: str) -> dict[int, list[_Function]]:
    """By their first line, which is that of their first decorator."""
    found = defaultdict(list)
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, _Function):
            found[[*getattr(node, "decorator_list", ()), node][0].lineno].append(node)
    return found


def _last_start(code: CodeType) -> tuple[int, int]:
    return max((line or 0, column or 0) for line, _, column, _ in code.co_positions())


def _compiles_to(node: _Function, code: CodeType) -> bool:
    """A line may have several lambdas, and a file may have been edited since it was run."""
    module: Any = ast.parse(f"def outer({', '.join(code.co_freevars)}): 0")
    module.body[0].body = [
        ast.Expr(node, lineno=1, col_offset=0) if isinstance(node, ast.Lambda) else node
    ]
    (outer,) = (
        each for each in compile(module, "", "exec").co_consts if isinstance(each, CodeType)
    )
    *_, made = (each for each in outer.co_consts if isinstance(each, CodeType))
    return _last_start(made) == _last_start(code) and placed_words(made) == placed_words(code)


def _plain(node: Any, local: set[str], numbers: dict[str, int]) -> Any:
    """Empty fields are left out, since a new release of Python adds some."""
    if isinstance(node, list):
        texts = (each for each in node if isinstance(each, ast.Expr))
        idle = [each for each in texts if isinstance(each.value, ast.Constant)]  # docstrings
        return [_plain(each, local, numbers) for each in node if each not in idle]
    if isinstance(node, ast.Constant):
        return ascii(node.value).removesuffix(".0")
    if isinstance(node, ast.Name | ast.arg):
        name = node.id if isinstance(node, ast.Name) else node.arg
        return numbers.setdefault(name, len(numbers)) if name in local else f"${name}"
    if not isinstance(node, ast.AST):
        return node
    fields = {k: v for k, v in ast.iter_fields(node) if k not in _IDLE and v not in (None, [])}
    return type(node).__name__, [(k, _plain(fields[k], local, numbers)) for k in sorted(fields)]


def _tree(node: _Function) -> str:
    """Its own name, decorators and defaults are left out, and its variables are numbered."""
    local, shared = set(), set()
    for each in ast.walk(node):
        if isinstance(each, ast.arg):
            local.add(each.arg)
        elif isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store):
            local.add(each.id)
        elif isinstance(each, ast.Global | ast.Nonlocal):
            shared.update(each.names)
    given = node.args
    arguments = [*given.posonlyargs, *given.args, given.vararg, *given.kwonlyargs, given.kwarg]
    body = [ast.Return(node.body)] if isinstance(node, ast.Lambda) else node.body
    return ascii(_plain([arguments, body], local - shared, {}))


@lru_cache(maxsize=1024)
def _source_of(code: CodeType, file: str) -> str | None:
    with warnings.catch_warnings(action="ignore"):  # Python has given them once already
        try:
            nodes = _functions("".join(linecache.getlines(file))).get(code.co_firstlineno, [])
            trees = {_tree(node) for node in nodes if _compiles_to(node, code)}
        except (SyntaxError, ValueError, RecursionError):
            return None
    return trees.pop() if len(trees) == 1 else None


def source_of(code: CodeType) -> str | None:
    """None if Python has not kept the source, or if that is no longer what it ran."""
    return _source_of(code, code.co_filename)
