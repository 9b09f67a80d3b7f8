"""All that is drawn besides the Brownian motion: parameters, starts, and jumps' sizes and times.

scenes  each function, set up to be read along one of its inputs
draws   the rare values of each draw, which the run then meets by importance sampling
ranges  what holds over the range of a random parameter
"""
