"""The sampler's inner loops, compiled by numba."""
