"""Discretise: from a `Report` to a `Scheme`, whose programs take a path through one step.

An entry of `table.SCHEMES` takes the problem's `Needs`, and returns a `Scheme`, or None if it does
not apply. The first that applies is taken.

table         the entries, in order
scheme        `Needs` and `Scheme`
general       the entries for any equation. They take their steps from the next four
milstein      Milstein's step, which needs no derivative from the user
second_order  weak order 2, for additive noise or one Brownian motion
additive      strong order 3/2, for additive noise
strong        strong order 3/2, if each component feels one Brownian motion
positivity    keeps a geometric or a square-root component from passing 0
forms/        the entries for linear, geometric and CIR components
paper         the paper's schemes, which the built-in models try first
"""
