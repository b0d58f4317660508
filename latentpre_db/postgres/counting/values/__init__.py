"""How a column's values become codes, and codes values again."""
