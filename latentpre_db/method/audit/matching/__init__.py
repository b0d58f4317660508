"""Strata of comparable rows, and the odds ratios and verdicts that come from them."""
