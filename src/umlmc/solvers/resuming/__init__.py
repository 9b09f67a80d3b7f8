"""Continue an earlier result, once it is known to be of the same problem.

words        what a function's code says and reads, found without its source
source       its syntax tree, if the source can be found
values       a digest of anything that a problem's author wrote
fingerprint  those for a whole problem, and how two are compared
joining      the earlier result as the first rounds of a longer run
"""
