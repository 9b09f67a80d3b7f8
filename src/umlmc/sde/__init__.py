"""Stochastic differential equations, simulated many paths at a time by cached Numba kernels."""
