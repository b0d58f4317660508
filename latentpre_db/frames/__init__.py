"""Data frames: their role columns go to a temporary table, and through the same commands as any other."""
