"""The made-up table of the demo."""
