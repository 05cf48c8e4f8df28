"""A finished fit: its draws, their diagnostics and its folder on disk."""
