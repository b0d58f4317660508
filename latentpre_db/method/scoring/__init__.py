"""The fair score, and the strata of comparable rows that are cut from it."""
