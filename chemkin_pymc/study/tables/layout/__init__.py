"""Where the tables are in a grid, however they are arranged, and which of their rows are samples."""
