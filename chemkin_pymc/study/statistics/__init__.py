"""A study's statistical choices, and its priors as plain data."""
