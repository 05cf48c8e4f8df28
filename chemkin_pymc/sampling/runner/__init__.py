"""Runs chains in segments, on any number of cores, with checkpoints."""
