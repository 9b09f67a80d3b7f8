"""Run: from `Compiled` kernels to draws, by one driver.

run         settles the mesh and the events of a problem, with the help of `scouting/`
course      those, and one call of the driver
driver      takes a tile of paths through every level at once
coupled     which coupled paths one draw needs
noise       the increments: pseudo-random, or by a Sobol bridge
rotation    which directions of the noise get the best of the Sobol coordinates
importance  importance sampling, by a change of drift
events      what the driver calls back for: `hooks/` and `jumps/`
heston      the one other driver, for options that need the variance's whole path first
"""
