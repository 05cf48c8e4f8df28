"""The moves of the hierarchical sampler. Each keeps the exact posterior."""
