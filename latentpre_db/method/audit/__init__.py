"""The audit: odds ratios among comparable rows, and where they cannot be judged."""
