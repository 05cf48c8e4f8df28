"""From rough curve fits to the first tuning and the chains' starting points."""
