"""The one meaning of comparable: rows with the same values in the allowed columns."""
