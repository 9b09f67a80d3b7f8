"""Where `biased_mlmc` stops the levels, and what that leaves out.

problem  a problem whose levels end where it is told
bias     the sum of the means of the levels that are left, extrapolated from those measured
depth    adds levels, and draws, until that is small enough
"""
