"""`Events` that need a loop or more than one path, and so cannot be programs.

random_inputs  draws the variables that start at random
dropping       takes absorbed paths out of their tile
likelihoods    weighs two levels against each other, for an early discontinuity
recording      writes down the state as paths go
"""
