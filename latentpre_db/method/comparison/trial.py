"""A sample on which models are trained and compared. The fair target and the forecast share one."""

from functools import cached_property

import numpy as np

from latentpre_db.counts.formulas import Floats
from latentpre_db.method.comparison.comparison import Comparison
from latentpre_db.method.scoring.rows import Rows
from latentpre_db.method.scoring.trees import boosted_odds
from latentpre_db.policy import Policy

_HELD_OUT = 0.2


class Trial:
    """Boosted trees predict one class of the label, and are never given the sensitive columns.

    A model is its log-odds for each combination of `rows`.
    """

    def __init__(self, rows: Rows, policy: Policy, outcome: int) -> None:
        self.rows, self.outcome = rows, outcome
        sampled = np.maximum(np.rint(rows.by_class / rows.each), 1).astype(np.int64)
        self.held_out = rows.by_class * np.random.default_rng(0).binomial(sampled, _HELD_OUT) / sampled
        """Some of the rows, to measure accuracy on, indexed [class, combination]."""
        self.training = rows.with_counts(np.maximum(rows.by_class - self.held_out, 0))
        self.dropped = self.model(self.training.allowed(policy))
        """The model of the training rows without the inadmissible columns."""
        allowed = rows.allowed(policy).finest()
        squares = (rows.by_class * rows.each).sum(axis=0)
        self.comparison = Comparison(allowed, rows.trends, self.dropped, rows.n, squares)

    @cached_property
    def original(self) -> Floats:
        """The model of all rows as they are."""
        return self.model(self.rows)

    def model(self, training: Rows) -> Floats:
        """Train on some version of the rows."""
        columns, hits = training.finest(), training.by_class[self.outcome]
        return boosted_odds(columns, training.trends, training.n, hits, {**self.rows.sensitive, **self.rows.columns})
