"""The audit. `audit.py` puts its parts together."""
