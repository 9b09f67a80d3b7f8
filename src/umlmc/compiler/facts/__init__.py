"""What a program does, read from the program. One that calls unrecorded code has few facts.

bounds     on every node over a box, and the edges and domains that the box may meet
tangents   derivatives
roughness  where a function jumps, or has a root
"""
