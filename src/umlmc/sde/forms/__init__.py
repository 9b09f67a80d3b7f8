"""Recognise what can be drawn exactly, from the program and not from its spelling.

choice    `Forms`: which of these steps an SDE gets, if any
linear    linear and geometric rows, each with its own rate; and a stiff linear part
coupled   linear rows that read each other, by the matrix exponential
driven    a CIR or lognormal row, and rows that are normal given its path
driver    how that row is drawn
options   calls, puts and digitals given its path, in closed form
weights   a likelihood ratio between two levels, for a payoff that jumps on any date
heston_path, heston_payoffs
          Heston's price, for options that watch it all the time
rows      the drift and the noise of each row, as polynomials in the state
"""
