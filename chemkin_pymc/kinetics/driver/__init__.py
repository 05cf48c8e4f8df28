"""The native loop that takes CVODES through each run."""
