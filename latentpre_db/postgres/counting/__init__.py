"""From a table to counts: `raw/`, then `choose_coding`, then `coded_counts`, which an `engine/` answers from."""
