"""From files and DataFrames to grids of cells."""
