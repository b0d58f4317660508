"""Figures of an audit for tests to bound."""


def widest_ratio(audit):
    """Return the odds ratio that is furthest from 1, or its inverse if that is larger. Every group must have one."""
    ratios = [entry.ratio.value for entry in audit.entries if not entry.reference]
    return max(max(ratios), 1 / min(ratios))
