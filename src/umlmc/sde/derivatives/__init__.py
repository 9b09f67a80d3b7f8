"""The derivatives of a mean, as a problem of their own.

request      which derivatives are wanted, and what every answer to that has in common
choice       the methods, in the order in which they are tried
systems      an SDE as functions of symbols, and three ways to turn one into its derivative
larger       from a model to such a system, and back
nearby       the same problem at nearby arguments, and stencils over those
sums         weighted sums of nearby problems on common noise
differences  unbiased quotients of a tiny width, for paths that move smoothly with an argument
quotients    the fallback: quotients of a width that the solver chooses, with their bias
reach        how far that may move an argument
"""
