"""Finding CVODES."""
