"""Numerical building blocks that know nothing of levels.

jit, pointers      the compiler's options, and calls between kernels by address
internals          what those options gain from Numba's unstable parts
cache/             machine code on disk, in private folders
elementary         log, exp and √ that vectorise
simd/              vector code that is written at run time, with every elementary function
lanes, normals     pseudo-random bits and normals, a vector at a time
sobol, quantiles   scrambled Sobol points, and normals from them
ends               narrow cells at the ends of a Sobol net
moments, rates     running moments, and geometric rates
student            the quantiles behind an interval
"""
