"""Vector code that is written at run time, straight to LLVM.

vectors         arithmetic on several numbers at once
transcendental  exp, log, sin and the rest, in that arithmetic
  exponential     exp, log, powers, Γ, and the hyperbolic functions
  circular        sin, cos, tan and their inverses
  gaussian        erf, and the normal distribution and its inverse
  division        %, // and round
  fitting         the coefficients of their polynomials
routines        the C library's and NumPy's own, for round numbers
machine         machine code from it
"""
