"""How the kernels that are made here are called. Their last axis runs over paths."""

from numba import types

from umlmc.numerics.pointers import caller

VECTOR, MATRIX, CUBE = (types.Array(types.float64, rank, "C") for rank in (1, 2, 3))
# (x, dw, t, h, swap, p) moves the rows of x through dw[k ^ swap] at times t + kh, for k = 0, 1, …
ADVANCE = types.void(MATRIX, CUBE, types.float64, types.float64, types.int64, VECTOR)
# (x, t, p, out) writes functions of x into the rows of out.
EVALUATE = types.void(MATRIX, types.float64, VECTOR, MATRIX)
# (a, b, c, p, out) applies one operation to as many of a, b and c as it takes.
OPERATE = types.void(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR)
call_advance, call_evaluate, call_operate = map(caller, (ADVANCE, EVALUATE, OPERATE))
