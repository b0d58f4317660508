"""The gap of an amount or a score, as a whole and in parts."""
