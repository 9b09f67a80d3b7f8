"""Derivatives that have no unbiased method, by difference quotients of a chosen width.

fallback  when a solver turns to them, and how it accounts for their pilot
widths    that pilot: a width for the tolerance, and the bias that it leaves
"""
