"""From Python to a program. Each module uses only those below it.

tracing    runs a function on symbols
exactness  then makes exact what its comparisons read
branches   once for each way through its ifs
stand_ins  what it then sees in place of `math`, NumPy, SciPy, the built-ins and its tables
labelled   pandas objects, whose labels must not be ignored
splines    SciPy's splines and interpolators
laws       SciPy's distributions
scores     the cdfs among those that have no formula
routines   NumPy's functions
arrays     arrays of symbols, and NumPy's ufuncs on them
lookups    tables and piecewise polynomials
scalars    Python's operators and NumPy's ufuncs, on one symbol
"""
