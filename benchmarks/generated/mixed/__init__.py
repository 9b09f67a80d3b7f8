"""Problems that mix boundaries, jumps, random inputs, dates and Stratonovich's form.

mixture     a draft of one, with the pieces of each of its functions
narrow      pulses, windows and rare large values, for any of those functions
recipe      what a seed chooses, and in what order it is put together
reading     the solver's equation, from the finished source

Each is a scalar SDE with at most one random parameter, so that the backward equation answers it.
Boundaries that move do so in parallel, and then no coefficient has a kink or a bump in the state.
"""
