"""The ways from a model to its draws. Nothing after a `Fit` knows which was taken."""
