"""The `latentpre` schema: installing it, and the policies, models and history in it."""
