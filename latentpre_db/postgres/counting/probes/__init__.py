"""Narrow questions about the rows, each asked by a query of its own."""
