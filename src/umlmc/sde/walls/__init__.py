"""Walls that absorb paths or reflect them, with no error from looking only on a mesh.

bridges    what a Brownian bridge does beside a wall
shapes     flat and curved walls, and the room that a state has
stepping   from those, one step of a path, with its weight and what it has paid
stage      that step as a `Step`
settling   the `Payoff` that goes with it
leaving    a driver that drops the paths that have left
lifetimes  its mesh, from how long they take
given      a user's `absorb`, `reflect` and `on_exit`
facts      from their programs: their jumps in time, and where they keep the paths
survey     what can be told of them at once: bad starts, and a β of 1 or less
enclosure  all this together, for `SDE`
"""
