"""Analyse: from a `Model` to one `Report` of what its functions do, with nothing drawn.

report         the `Report`, which asks the rest
structure      what holds of the equation in every state: its growth, and what reads what
form           its components as polynomials, from which linear, geometric and CIR ones are known
timing         breaks and spikes in time, as a mesh
state/         where paths go, and the singularities that they meet there
boundaries/    what boundaries do in time, and what they leave of β
jumps          what the rate and the effect of a jump read, and whether it only scales a price
random_inputs/ what holds over the range of all that is drawn besides the Brownian motion
regularity     what all that means for the levels
"""
