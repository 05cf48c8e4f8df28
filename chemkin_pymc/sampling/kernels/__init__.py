"""Markov kernels: pure functions from a state and a random generator to a new state. They know no PyMC."""
