"""From a table to counts, in this order: `raw_counts`, `value_counts`, `choose_coding`, `coded_counts`, `engine`."""
