"""Sweeps compose kernels into one iteration of a sampler, and say how to tune it in warm-up."""
