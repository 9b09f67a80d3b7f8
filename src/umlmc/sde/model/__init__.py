"""Specify: from what a user wrote to one immutable `Model`, in which every function is recorded.

model       the `Model`
arguments   the arguments of `SDE`, checked, and made into one
reading     how a user's function is recorded
equation    the drift, the diffusion and the correlation
parameters  numbers, arrays and dataclasses, as a flat list
inputs      a random start or parameter
payoffs     a payoff, by name or as a function
composing   that payoff as one function of the states, and a function of that
boundaries  `absorb`, `reflect` and `on_exit`
shapes      flat and curved boundaries, and the distance to them
jump_kinds  the functions of `Jumps`, recorded
"""
