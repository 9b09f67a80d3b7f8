"""The derivatives of a recorded SDE's mean, as the mean of a larger SDE. They have no width.

systems  an SDE as functions of symbols, and three ways to turn one into its derivative
problem  chooses among those, and makes a problem of the result

What cannot be done so is left to the differences of `sde.gradient`.
"""
