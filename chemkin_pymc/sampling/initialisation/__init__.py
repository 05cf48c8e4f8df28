"""Finds the modes of the posterior by dispersed optimisations, weighs them, and starts chains in them."""
