"""Searches over the settings."""
