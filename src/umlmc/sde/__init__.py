"""Stochastic differential equations, simulated many paths at a time by cached Numba kernels.

One `driver` runs five stages, and none of them knows of another.

mesh        the times of each level
noise       the increments, pseudo-random or by a Sobol bridge
steps/      one time step of a tile of paths
observers/  what is kept of a path
payoffs/    numbers from that

`stages` says what the last three must provide, `problem` makes a multilevel problem of them, and
`user/` makes them from a user's functions.
"""
