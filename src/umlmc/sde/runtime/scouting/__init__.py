"""What no bound can tell, found by a few paths that are the same on every seed.

states     where jumps and random inputs take the paths
lifetimes  how long absorbed paths last, and the mesh that suits that
domain     the levels too coarse to stay where the functions are defined, and β at a root
leads      the noise that takes a path to a given place
"""
