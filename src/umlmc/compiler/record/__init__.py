"""From Python to a program. Each module uses only those below it.

tracing    runs a function on symbols, once for each way through its ifs
stand_ins  what it then sees in place of `math`, NumPy, the built-ins and its tables
arrays     NumPy's functions, on arrays of symbols
lookups    tables and piecewise polynomials
scalars    Python's operators and NumPy's ufuncs, on one symbol
"""
