"""Stochastic differential equations, simulated many paths at a time by cached Numba kernels.

One `driver` runs five stages, and none of them knows of another.

mesh         the times of each level: uniform, through dates and jumps, or branching near the end
noise, tilt  the increments: pseudo-random or by a Sobol bridge, and with a drift or none
axes         which directions of the noise get the best of the Sobol coordinates
steps/       one time step of a tile of paths
observers/   what is kept of a path
payoffs/     numbers from that

`events` are what else may happen to a path, for which the driver calls back: `jumps/`, and
the random starts of `laws/`. Both need `rewriting`, which makes a step again with other inputs.

`walls/` turns a step and a payoff into those of paths that are absorbed or reflected.
`forms/` has the steps of rows that are linear, geometric or CIR, however a user wrote them.
`terrain/` says where paths can go, and what a function does there.

`stages` says what the last three must provide, and `legs` which paths one draw needs. `problem`
makes a multilevel problem of them, `knowing` finds its facts, and `gradient` is a problem of its
differences. `user/` makes the stages from a user's functions, which `umlmc.compiler` compiles.
"""
