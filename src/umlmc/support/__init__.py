"""Plain helpers that know no mathematics.

checks   arguments, with messages that name them
figures  Matplotlib, if it is there
files    text as people save it, and atomic writes
text     numbers, durations and tables for people to read
"""
