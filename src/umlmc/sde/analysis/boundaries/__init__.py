"""What can be told of boundaries before any path is drawn.

geometry  when they break or bend in time, and where they keep the paths
checks    bad starts, and a β of 1 or less
exits     rare ways to end that pay far more than the usual ones
"""
