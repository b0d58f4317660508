"""The bounded sample of the counts that scores are fitted to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from latentpre_db.counts.formulas import Derived, Floats, Ints, Name, evaluate
from latentpre_db.counts.tables import Contingency, Totals, add_by, number
from latentpre_db.method.sample_design import SAMPLE
from latentpre_db.method.weights import WEIGHT_CLASS, class_weights
from latentpre_db.policy import Policy


@dataclass(frozen=True)
class Rows:
    """Distinct combinations of some columns and the sensitive ones, with the sampled rows in each."""

    columns: Mapping[Name, Ints]
    sizes: Mapping[Name, int]
    finer_of: Mapping[Name, Name]
    """The column that is the finer coding of another, if that has one."""
    sensitive: Mapping[Name, Ints]
    group: Ints
    """Numbers the combinations of sensitive values in the sample."""
    by_class: Floats
    """Indexed [class, combination]. It is in proportion to the table's rows, and adds up to the sample's evidence."""
    each: Floats
    """Indexed likewise: what one sampled row adds to that. Weights and denser sampling make it other than 1."""
    scale: float
    """The rows of `Sample.kept` for each that is here."""

    @cached_property
    def n(self) -> Floats:
        return np.asarray(self.by_class.sum(axis=0))

    @property
    def trends(self) -> list[Name]:
        return list(self.finer_of.values())

    @property
    def given(self) -> list[Name]:
        return [name for name in self.columns if name not in self.trends]

    def spare_evidence(self, chosen: Ints) -> float:
        """Return how many times more these combinations tell about the label than their part of `by_class` would."""
        return _spare_evidence(self.by_class.take(chosen, axis=1), self.each.take(chosen, axis=1))

    def allowed(self, policy: Policy) -> "Rows":
        """Return the same combinations, with the inadmissible columns hidden."""
        hidden = {*policy.inadmissible, *(finer(policy, column) for column in policy.inadmissible)}
        return replace(self, columns={name: codes for name, codes in self.columns.items() if name not in hidden})

    def finest(self) -> dict[Name, Ints]:
        """Return each column once, by its finer coding if it has one."""
        return {name: codes for name, codes in self.columns.items() if name not in self.finer_of}

    def with_counts(self, by_class: Floats) -> "Rows":
        return replace(self, by_class=by_class)

    def as_one_group(self) -> "Rows":
        """Return the rows as a model sees them that is not given the sensitive columns."""
        return replace(self, group=np.zeros_like(self.group))


def finer(policy: Policy, column: str) -> Derived:
    """Name the second, finer coding that a binned column has, unless it is sensitive or may be redrawn."""
    return Derived(f"finer_{(*policy.fair_columns, *policy.inadmissible).index(column)}")


def sample_rows(
    counts: Totals, policy: Policy, given: Sequence[str], limit: int = SAMPLE, *, also: Sequence[Name] = ()
) -> Rows:
    """Return the combinations of the given columns: all of them, or about `limit` if there are more."""
    finer_of: dict[Name, Name] = {name: finer(policy, name) for name in given if finer(policy, name) in counts.sizes}
    columns: list[Name] = [*given, *finer_of.values(), *also]
    sample, scale, weights = _sample(counts, [*columns, *policy.sensitive, policy.label], limit)
    # The sample is sorted, so the rows of one combination stand together.
    starts = np.concatenate([[True], (sample.codes[1:, :-1] != sample.codes[:-1, :-1]).any(axis=1)])
    combination = np.cumsum(starts) - 1
    codes = np.ascontiguousarray(sample.codes[starts].T)
    sensitive: dict[Name, Ints] = dict(zip(policy.sensitive, codes[len(columns) : -1], strict=True))
    keys, _ = number(list(sensitive.values()), [counts.sizes[name] for name in sensitive])
    classes = range(counts.sizes[policy.label])
    of_class = [sample.n * (sample.codes[:, -1] == y) / scale for y in classes]
    sums, squares = (np.array([add_by(combination, n * part) for n in of_class]) for part in (weights, weights**2))
    each = np.divide(squares, sums, out=np.ones_like(sums), where=sums > 0)
    # So many rows of that weight have the same sum, and the same sum of squares.
    by_class = sums / each
    each *= sums.sum() / squares.sum()
    if (stands_for := counts.sample.stands_for) is not None:
        each *= [evaluate(stands_for, {**sensitive, policy.label: np.full(len(keys), y)}) for y in classes]
        # A whole number, so that a small change in the labels changes no combination's rows.
        each /= round(1 / _spare_evidence(by_class * each, each))
    return Rows(
        columns=dict(zip(columns, codes, strict=False)),
        sizes=counts.sizes,
        finer_of=finer_of,
        sensitive=sensitive,
        group=np.unique(keys, return_inverse=True)[1],
        by_class=by_class * each,
        each=each,
        scale=scale,
    )


def _spare_evidence(by_class: Floats, each: Floats) -> float:
    """Return the inverse of Kish's design effect, with each row weighed by its squared residual."""
    residual = (1 - by_class.sum(axis=1, keepdims=True) / max(by_class.sum(), 1e-9)) ** 2 + 1e-9
    return float((by_class * residual).sum() / (by_class * each * residual).sum()) if by_class.any() else 1.0


def _sample(counts: Totals, columns: Sequence[Name], limit: int) -> tuple[Contingency, float, Floats]:
    """Return the kept rows, thinned if they are too many; how many of them each that is left stands for; its weight."""
    weighted, kept = WEIGHT_CLASS in counts.sizes, counts.sample.kept
    if counts.sample.stands_for is not None:
        # The rows that were added for small groups and rare classes come on top.
        limit = limit * max(kept.rows, SAMPLE) // SAMPLE
    sample = kept.thinned([*columns, WEIGHT_CLASS] if weighted else columns, limit)
    scale = 1.0 if sample.n.sum() == kept.rows else float(sample.n.min())
    if not weighted:
        return sample, scale, np.ones(len(sample.n))
    return Contingency(sample.codes[:, :-1], sample.n), scale, class_weights(counts)[sample.codes[:, -1]]
