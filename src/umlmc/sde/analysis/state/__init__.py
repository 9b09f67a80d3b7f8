"""What paths meet in the state.

report         the `StateReport`, which asks the rest
reach          how far each component can go, and how likely that is
singularities  the kinks, discontinuities, roots and narrow features of a function within that
outliers       where a function is huge, far out or in a small region, however rarely paths go there
coefficients   those of the drift and the diffusion, and the β that follows
payoffs        those of a payoff function
windows        narrow features in a random input
"""
