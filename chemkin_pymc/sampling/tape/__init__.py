"""Runs a small PyTensor graph, and its gradient, as a list of scalar instructions.

A sampler calls its priors' graph a dozen times an iteration. PyTensor takes many seconds to compile each new one,
which would make swapping a prior slow; a tape is ready in milliseconds.
"""
