"""Vector code that is written at run time, straight to LLVM.

vectors         arithmetic on several numbers at once
transcendental  exp, log, sin and the rest, in that arithmetic
machine         machine code from it
"""
