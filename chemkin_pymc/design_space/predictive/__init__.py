"""The posterior predictive distribution of a new batch."""
