"""Plain helpers that know no mathematics.

alerts   warnings that point at the user's own line
checks   arguments, with messages that name them
figures  Matplotlib, if it is there
files    text and JSON, and atomic writes
labels   pandas objects, whose labels must not be dropped
text     numbers, durations and tables for people to read
"""
