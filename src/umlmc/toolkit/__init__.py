"""The paper's method on any problem: from a pilot to a design, and from a design to its efficiency.

pilots      draw the levels, alone and coupled, in independent batches
moments     turn those batches into the moments of a design's terms, to any depth
piloted     a user's problem with its pilots: how deep they go, and how the levels decay
designs     `tune`: Section 6's best design for those moments
prediction  `predict`: Theorem 7's variance, and the expected cost

`replicate`, which runs designs, is in `sampling`. The study calls these modules with the paper's
settings and its own random streams.
"""
