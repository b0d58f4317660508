"""The role columns' real values, with their rows."""
