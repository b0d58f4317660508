"""Counts that the server answers."""
