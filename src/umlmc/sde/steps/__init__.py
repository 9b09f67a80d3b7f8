"""Time steps. Each file has kernels whose inner loop runs over paths, and makes a `Step` of them.

linear        geometric Brownian motion, and the paper's modified one
cir           Cox–Ingersoll–Ross, by Milstein, by splitting, or exactly
squares       the noncentral χ² law, for that exact step
heston        the same three, with the price
recorded      a built-in scalar step on symbols, for walls and jumps
halving       the exact step again, and then the exact middle of it
milstein      any SDE, written on symbols for `compiler` to make the kernel
additive      a higher strong order for additive noise, likewise
second_order  weak order 2, for additive noise or one Brownian motion, likewise
strong        the same with the true ∫B dt, for a payoff that jumps on an early date
"""
