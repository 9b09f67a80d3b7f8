"""Record a function, and run its program in each of the three ways."""

import numpy as np

from umlmc.compiler.emit import interpreter, loops
from umlmc.compiler.emit.jitting import Signature
from umlmc.compiler.emit.signatures import call_evaluate
from umlmc.compiler.functions import Python, points_around
from umlmc.numerics.jit import kernel


@kernel
def _call(address, x, p, out):
    call_evaluate(address, (x, 0.0, p, out))


def in_a_loop(program, points):
    """It must write no further than its last path."""
    loop, size = loops.evaluating(program, 0), len(program.outputs) * points.shape[1]
    space = np.full(size + 16, -7.0)
    out = space[:size].reshape(len(program.outputs), -1)
    _call(loop.kernel.address, np.ascontiguousarray(points), loop.parameters([]), out)
    assert np.all(space[size:] == -7.0)
    return out


def interpreted(program, points):
    return interpreter.run(interpreter.tape(program), len(program.outputs), points)


def unchecked(function, start):
    """Its program, with no comparison to catch a wrong rule. It takes (t, x)."""
    start = np.asarray(start, dtype=float)
    python = Python("drift", function, Signature(True, start.shape), np.append(0.5, start))
    obstacles = []
    for program, _ in python._traces(obstacles):
        return program
    raise obstacles[-1]


def translated(function, start):
    start = np.asarray(start, dtype=float)
    python = Python("drift", function, Signature(True, start.shape), np.append(0.5, start))
    return python.translate(points_around(start.ravel(), np.ones(start.size), 1.0, np.empty(0)))


def assert_recorded(function, start, points, rtol=1e-10, atol=1e-12):
    """In a loop, with no comparison beforehand."""
    program = unchecked(function, start)
    wanted = in_python(function, np.shape(start), points)
    np.testing.assert_allclose(in_a_loop(program, points), wanted, rtol=rtol, atol=atol)
    return program


def in_python(function, shape, points):
    """On NumPy's floats. It is NaN where the function raises an error."""
    columns = []
    with np.errstate(all="ignore"):
        for t, *x in points.T:
            try:
                columns.append(np.ravel(function(t, np.reshape(x, shape)[()])).astype(float))
            except (ValueError, IndexError, KeyError):
                columns.append(np.nan)
    return np.array(np.broadcast_arrays(*columns)).T
