"""Simulated campaigns: what the runs of `suggest` gain, and the most that any runs could."""
