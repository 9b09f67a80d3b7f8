"""How draws are made. Nothing here decides what to draw.

runner       jobs on threads or executors, with their random streams and their cost
threads      those threads, which do not keep the process alive after Ctrl-C
remote       the same on an executor, which is sent a large problem only once
tally        any number of draws, added up in bounded memory
survey       the record of all that has been seen of a problem's levels
unseen       what those statistics cannot rule out
teams        batches that share the level of their deep draw, so that it fills a vector
batches      runs of one design
replication  `replicate`: independent runs of several designs, on shared draws
progress     the bar that shows how far they are
"""
