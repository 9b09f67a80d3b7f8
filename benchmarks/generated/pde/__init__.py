"""The answers to scalar problems, by code that shares nothing with umlmc.

elements    piecewise polynomials, and their derivatives
leaps       what a jump does to them
equation    the statement of a problem
backward    Kolmogorov's equation, refined until it agrees with itself
"""
