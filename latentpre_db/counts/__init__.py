"""What the statistics ask of the data: contingency tables, formulas over codes, and the `memory` engine."""
