"""The joint normal distribution of the cells, for any sum of normal terms: in NumPy, and as a PyMC distribution."""
