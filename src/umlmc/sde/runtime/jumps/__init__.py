"""Jumps, at their true times. `passes.jumps` has their programs, and says why β is unchanged.

sources   how the candidates of each kind are drawn
thinning  how fast to draw them, where the rate is a function
tails     what the tail of a size or of a random input does to the payoff
events    all kinds as `Events`: their cost, and their quasi-random coordinates
hook      what the driver calls back
pieces    from one jump to the next
arrivals  when they come, what they do, and the weights that make any rate right
records   what those kernels share
"""
