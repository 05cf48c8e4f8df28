"""Moves update one block of a state, leave the posterior invariant, and tune themselves in warm-up."""
