"""The search for parts of the table in which a group fares otherwise."""
