"""The `memory` engine: the joint count table in NumPy arrays."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.sparse import csc_array

from latentpre_db.counts.formulas import Floats, Formula, Ints, Name, Steps, evaluate, run
from latentpre_db.counts.tables import (
    HASH_RANGE,
    VALUE_RANGE,
    Contingency,
    Expected,
    Moments,
    Sample,
    add_by,
    moments_of,
    number,
    rounding_constant,
    sample_hash,
    sample_step,
    tabulate,
)

# Python with its libraries, and the fit of the score, which has a bounded sample.
_BASE_BYTES = 200 * 2**20


def bytes_needed(combinations: int, columns: int, latent_states: int) -> int:
    """Return a generous estimate of this engine's peak memory for a joint count table of that shape."""
    return _BASE_BYTES + combinations * (200 + 12 * columns + 100 * latent_states)


class MemoryCounts:
    """Answers `Counts` from arrays of codes and their row counts."""

    def __init__(self, columns: Mapping[Name, Ints], sizes: Mapping[Name, int], n: Floats) -> None:
        self._columns = columns
        self._n = n
        self._by_code: dict[Name, csc_array] = {}
        self.sizes = sizes
        self.rows = int(n.sum())

    @property
    def sample(self) -> Sample:
        return Sample(self)

    def table(self, columns: Sequence[Name], minimum: int = 1) -> Contingency:
        table = tabulate([self._columns[name] for name in columns], [self.sizes[name] for name in columns], self._n)
        return Contingency(table.codes[table.n >= minimum], table.n[table.n >= minimum]) if minimum > 1 else table

    def tables(self, requests: Sequence[Sequence[Name]]) -> Iterator[Contingency]:
        return map(self.table, requests)

    def cross_tables(
        self, steps: Steps, sizes: Mapping[Name, int], requests: Sequence[Sequence[Name]], value: Name | None = None
    ) -> list[Moments]:
        known, sizes, parts = run(steps, self._columns), {**self.sizes, **sizes}, []
        if value is not None:
            values = known[value].astype(np.int64)
            # In halves, since a float cannot add up the squares exactly.
            parts = [part * self._n for part in (values, *np.divmod(values**2, VALUE_RANGE))]
        found = []
        for request in requests:
            columns, shape = [known[name] for name in request], [sizes[name] for name in request]
            cell = np.unique(number(columns, shape)[0], return_inverse=True)[1] if parts else columns[0]
            found.append(moments_of(tabulate(columns, shape, self._n), [add_by(cell, part) for part in parts]))
        return found

    def times(self, factor: Formula) -> "MemoryCounts":
        return MemoryCounts(self._columns, self.sizes, self._n * evaluate(factor, self._columns))

    def thinned(self, columns: Sequence[Name], limit: int) -> Contingency:
        table = self.table(columns)
        if len(table.n) <= limit:
            return table
        step = sample_step(self.rows, limit)
        hashes = evaluate(sample_hash(columns, self.sizes), dict(zip(columns, table.codes.T, strict=True)))
        kept = hashes % HASH_RANGE < table.n * step
        return Contingency(table.codes[kept], np.maximum(table.n[kept], HASH_RANGE / step))

    def derive(self, steps: Steps, keep: Mapping[Name, int]) -> "MemoryCounts":
        known = run(steps, self._columns)
        table = tabulate([known[name] for name in keep], list(keep.values()), self._n)
        return MemoryCounts(dict(zip(keep, table.codes.T.astype(np.intp, order="C"), strict=True)), keep, table.n)

    def expected(self, factors: Mapping[Name, Floats], by: Sequence[Name]) -> Expected:
        # The `sql` engine does the same operations in the same order, which is what makes the two equal.
        first, *others = factors
        shares = factors[first].T.take(self._columns[first], axis=0)
        for name in others:
            shares *= factors[name].T.take(self._columns[name], axis=0)
        likelihood = shares[:, 0].copy()
        for state in shares.T[1:]:
            likelihood += state
        shares *= (self._n / likelihood)[:, None]
        shares += rounding_constant(self.rows)
        shares -= rounding_constant(self.rows)
        counts = {name: np.asarray(self._members(name) @ shares).T for name in by}
        return Expected(counts, float((self._n * np.log(likelihood)).sum()))

    def _members(self, name: Name) -> csc_array:
        """Return a matrix, indexed [code, combination], with a 1 where the combination has the code."""
        if name not in self._by_code:
            ones, each = np.ones(len(self._n)), np.arange(len(self._n) + 1)
            self._by_code[name] = csc_array((ones, self._columns[name], each), shape=(self.sizes[name], len(ones)))
        return self._by_code[name]
