"""Machine code on disk. Whatever goes wrong with it, the code is simply compiled again.

folders   private folders of checked files, for every kind of kernel
compiled  Numba's kernels in those, in place of Numba's own cache
"""
