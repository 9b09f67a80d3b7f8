"""Turn a user's Python functions into kernels that mean the same.

A function is run once on symbols, which records its arithmetic. Steps and payoffs are built from
those records, and become one loop over paths. What cannot be recorded is compiled by Numba.

symbols      numbers that record what is done to them, and the `Program` that results
arrays       NumPy and `math` on symbols
rebinding    copies of a function that see other globals
tracing      a function's program, through all its branches
jitting      a function that Numba compiles as it stands
functions    `translate`: the first of those forms that agrees with the Python
loops        a program as a kernel: written out and compiled, if it is short
interpreter  or else run an operation at a time, on many paths at once
evaluation   a program's values at a few points, in NumPy if it is short
roughness    where a function jumps, or has a root
"""
