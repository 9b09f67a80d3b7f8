"""Schemes for what can be drawn exactly, or nearly, known from its program and not its spelling.

choice         which of these a problem gets, if any
linear         linear and geometric components, each with its own rate; and a stiff linear part
coupled        linear components that read each other, by the matrix exponential
conditional    a CIR or lognormal variance, and components that are Gaussian given its path
variance       one step of that variance
chi_squared    the noncentral χ² law, for CIR's exact step
halving        the exact step again, and then the exact middle of it
black_scholes  calls, puts and digitals given the variance's path, in closed form
heston         Heston's price, for options that monitor it continuously
"""
