"""Samplers compose moves into a sweep, which is one iteration, and say how long its warm-up is."""
