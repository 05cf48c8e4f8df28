"""What a cell holds: numbers, limits, units, percentages and clock times."""
