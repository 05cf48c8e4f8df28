"""Finds the modes of the posterior by a multi-start search, weighs them, and starts chains in them."""
