"""Cheap approximations that steer Hamiltonian proposals. A poor surrogate costs acceptance, never correctness."""
