"""Plots, the HTML report, and the files that are worked out from a fit."""
