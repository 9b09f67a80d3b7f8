"""From the configuration to the shards.

config, settings  what to run, checked
measurements      all that is simulated
pilots            the levels' moments
tune              the four estimators' designs
run, shards       the runs, and the files that hold them
probes            a miniature of each simulation, which tells whether its numbers have changed
progress          the time left
"""
