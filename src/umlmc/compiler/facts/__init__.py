"""What a program does, read from the program. A call of unrecorded code has no facts.

bounds    on every node over a box, and the edges and domains that the box may meet
form      its outputs as polynomials in some of its inputs
lines     bisection on those bounds, which finds every edge and spike along a line
profiles  the function's values there, and what it does at each edge
tangents  derivatives
"""
