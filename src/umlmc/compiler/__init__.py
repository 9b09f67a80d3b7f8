"""Turn a user's Python functions into programs, learn what those do, and make kernels of them.

Nothing here knows of SDEs. Each row uses only those below it.

functions    `Python.translate`: the first form of a function that agrees with the Python
record/      from Python to a program, by running it on symbols
facts/       a program's bounds and tangents, and where it is not smooth
emit/        from a program to a kernel
holders      the argument p, from a flat list of numbers
rebinding    copies of a function that see other globals
symbols      numbers that record what is done to them, and the `Program` that results
operations   one entry for each operation: its value, bounds, tangent and code
intervals    the arithmetic of bounds
tables       the numbers that a look-up reads
"""
