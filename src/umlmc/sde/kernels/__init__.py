"""Compile: from a `Scheme`'s programs to `Kernels`. This is where names become places in memory.

loops    one program as a loop over paths, recorded and compiled once
binding  all of a scheme's loops, with its numbers, as the driver takes them
"""
