"""From a program to something that runs.

loops        a program as a kernel over paths: written out if it is short, else interpreted
writing      its LLVM code
store        its machine code, kept on disk
interpreter  runs a long one an operation at a time, on many paths at once
evaluation   its values at a few points, in NumPy if it is short
jitting      a function that Numba compiles as it stands, which a program can call
ufuncs       a ufunc that has no rule, which a program can call too
signatures   how kernels are called
"""
