"""The paper's open question: how do the unbiased estimators compare with MLMC when β ≤ γ?

problems    three whose levels can be summed exactly, at any depth
designs     each method, tuned to one root-mean-square error
comparison  the quantiles of their errors and costs
summary     what is said of them
library     `estimate` against `biased_mlmc`, on an SDE with every step simulated
"""
