"""What paths meet in the state, from the programs of an SDE's functions.

reach    how far each row can go, and how likely that is
spots    the kinks, jumps, roots and narrow features of a function within that
slivers  windows in a random input that few paths meet
summary  what those mean for the levels
leads    the noise that takes a path to one
"""
