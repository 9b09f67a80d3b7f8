"""What is kept of a path, besides its last state. Each file makes an `Observer`.

bridge     something of the whole path, seen through a Brownian bridge in each step
last_step  the law of the last step before each date
dates      the state on each date
trajectory that, as a payoff
"""
