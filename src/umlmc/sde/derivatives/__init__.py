"""The derivatives of a mean, as a problem of their own.

choice       which method serves
systems      an SDE as functions of symbols, and three ways to turn one into its derivative
larger       from a model to such a system, and back
differences  difference quotients on common noise, for what has no tangents
"""
