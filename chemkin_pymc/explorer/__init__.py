"""`explore.html`: one offline page on which the settings and the limits can be changed.

The page solves nothing. It holds several thousand simulated batches as smooth functions of the settings and time, and a
probability is the share of them within the limits.
"""
