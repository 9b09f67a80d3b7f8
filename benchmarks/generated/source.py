"""Run a problem's source: as it stands, or so that its functions take an array of states.

The reference is thus of the very text that umlmc is given. For arrays, a coefficient may branch on
t in any way, and on x only in a conditional expression.
"""

import ast
import linecache
from functools import reduce
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from scipy import special

from generated.pde import leaps


def _arguments(drift, diffusion, **rest):
    return {"drift": drift, "diffusion": diffusion, **rest}


_FUNCTIONS = ("sin", "cos", "tanh", "cosh", "exp", "expm1", "log", "log1p", "sqrt", "hypot", "pi")
_FOR_ARRAYS = {
    "math": SimpleNamespace(
        **{name: getattr(np, name) for name in (*_FUNCTIONS, "inf")},
        atan=np.arctan,
        erf=special.erf,
    ),
    "max": np.maximum,
    "min": np.minimum,
    "float": np.asarray,
    "_where": np.where,
    "umlmc": SimpleNamespace(Jumps=leaps.as_stated, SDE=_arguments),
}


class _Elementwise(ast.NodeTransformer):
    def visit_Import(self, node):
        return ast.Pass() if node.names[0].name in ("math", "umlmc") else node

    def visit_IfExp(self, node):
        self.generic_visit(node)
        return ast.Call(ast.Name("_where", ast.Load()), [node.test, node.body, node.orelse], [])

    def visit_Compare(self, node):
        self.generic_visit(node)
        links = zip(pairwise([node.left, *node.comparators]), node.ops, strict=True)
        each = [ast.Compare(left, [operator], [right]) for (left, right), operator in links]
        return reduce(lambda a, b: ast.BinOp(a, ast.BitAnd(), b), each)


def run(text):
    """What the source defines. Tracebacks and `inspect` can see its lines, as of a user's file."""
    name, defined = f"generated_{hash(text) % 2**32:x}.py", {"__name__": "generated_problem"}
    linecache.cache[name] = (len(text), None, text.splitlines(keepends=True), name)
    exec(compile(text, name, "exec"), defined)
    return defined


def run_for_arrays(text):
    """Here `make()` only returns the arguments that it gives to `SDE`."""
    tree, defined = _Elementwise().visit(ast.parse(text)), dict(_FOR_ARRAYS)
    exec(compile(ast.fix_missing_locations(tree), "<generated>", "exec"), defined)
    return defined
