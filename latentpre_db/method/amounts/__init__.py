"""The repair of a continuous label."""
