"""The paper. Every estimator is Σ_ℓ (sum of N_ℓ differences at level ℓ) / E N_ℓ (Theorem 7).

levels      the distribution of the random level
counts      the schemes that turn it into the N_ℓ
estimators  a `Design`: both of those, and how the differences are coupled
theory      a design's variance, cost and efficiency
tuning      the distributions that make it most efficient

These modules are public. They draw nothing from a problem: `umlmc.toolkit` measures its moments.
"""
