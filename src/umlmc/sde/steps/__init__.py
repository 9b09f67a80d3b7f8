"""Time steps. Each file has kernels whose inner loop runs over paths, and makes a `Step` of them.

linear  geometric Brownian motion, and the paper's modified one
cir     Cox–Ingersoll–Ross, by Milstein or by splitting
heston  the same two, with the price
"""
