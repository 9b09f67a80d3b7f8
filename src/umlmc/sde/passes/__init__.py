"""Transform: from a `Scheme` for the equation alone to one for the whole problem.

A pass takes a `Scheme` and returns another, with more variables, other programs, and its own rule
for β. It knows nothing of the passes before it, so any of them combine.

sequence       the passes, in order
boundaries     absorption and reflection
monitoring     the integral or the extreme within each step, and the law of the last step
payoffs        what is kept on each date, and what is paid
random_inputs  a random parameter becomes a variable of the state
jumps          their effects, and a clock for each path
"""
