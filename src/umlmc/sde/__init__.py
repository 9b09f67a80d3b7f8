"""Stochastic differential equations, by one pipeline. Each stage hands one value to the next.

model/     specify     what the user wrote → `Model`
analysis/  analyse     `Model` → `Report`
schemes/   discretise  `Report` → `Scheme`
passes/    transform   `Scheme` → `Scheme`, with boundaries, the payoff, random inputs and jumps
kernels/   compile     `Scheme` → `Compiled`
runtime/   run         `Compiled` → draws

`problem` puts them together as a multilevel problem, `facts` tells the planner about its levels,
and `user` and `jumps` are the public `SDE` and `Jumps`. `derivatives/` makes one problem from
another, and `paths` draws some to look at.

The stages share a little: `programs` over named variables, `coefficients` and Brownian `bridges` on
symbols, the named `payoffs/`, the `laws/` of random numbers, and the `mesh` of times.
"""
