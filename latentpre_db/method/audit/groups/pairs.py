"""Who is compared with whom: each group of a sensitive column, or of their intersection, with its reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from latentpre_db.audit_results import value_name
from latentpre_db.counts.formulas import Floats, Ints, Name
from latentpre_db.counts.tables import Totals, add_by
from latentpre_db.errors import InputError, did_you_mean, quoted
from latentpre_db.method.audit.groups.levels import Levels
from latentpre_db.method.audit.groups.true_groups import TrueGroups
from latentpre_db.method.groups import require_few_groups, sensitive_sets
from latentpre_db.method.weights import ROW_WEIGHT
from latentpre_db.policy import Policy, spelling_of

GROUP_SIDE, REFERENCE_SIDE, NEITHER = 0, 1, -1

_MOST_LISTED = 12


@dataclass(frozen=True)
class Estimated:
    """What a pair has in place of sides, if a column has only probabilities."""

    chances: Floats
    """Indexed [each of the table's `Groups`, true group], as `Mixed` has them. They are 0 for rows of other pairs."""
    unmixing: Floats
    """What a row counts for in each side's totals, indexed [side, each of the table's `Groups`]."""
    effective_rows: float
    """So many rows that are known to be the group's would give its rates as closely."""
    rate_errors: Floats


@dataclass(frozen=True, eq=False)
class Pair:
    """A group and its reference. The reference has a pair too, in which its rows are the group's side."""

    columns: tuple[str, ...]
    codes: tuple[int, ...]
    is_reference: bool
    side: Ints
    """For each of the table's `Groups`: GROUP_SIDE, REFERENCE_SIDE or NEITHER. An `estimated` pair has only NEITHER."""
    by_class: Floats
    """The rows, indexed [side, class]."""
    rates: Floats
    """Each class's share of the group's rows, or of their weights."""
    estimated: Estimated | None = None

    @property
    def shares(self) -> Floats:
        """The chance that a row is on each side, indexed [side, each of the table's `Groups`]."""
        if self.estimated:
            return self.estimated.chances.T[:2]
        return np.asarray(self.side == np.array([[GROUP_SIDE], [REFERENCE_SIDE]]), float)

    @property
    def takes(self) -> np.ndarray:
        """Whether the rows of each of the table's `Groups` bear on the pair's figures."""
        return np.asarray(self.estimated.chances.any(axis=1) if self.estimated else self.side != NEITHER)

    @property
    def rows(self) -> int:
        return round(float(self.by_class[GROUP_SIDE].sum()))

    @property
    def reference_rows(self) -> int:
        return round(float(self.by_class[REFERENCE_SIDE].sum()))

    def values(self, levels: Mapping[Name, Levels]) -> tuple[str | None, ...]:
        return tuple(levels[name].names[code] for name, code in zip(self.columns, self.codes, strict=True))


def find_pairs(
    counts: Totals,
    policy: Policy,
    levels: Mapping[Name, Levels],
    references: Mapping[str, Sequence[int]],
    same: Mapping[tuple[str, ...], list[int | None]] | None = None,
) -> list[Pair]:
    """Return the pairs of each sensitive column and of all together: the reference first, then from the largest down.

    `references` has the codes that may serve in some columns. The reference is the largest group that has those,
    unless `same` has its codes.
    """
    names = [*policy.sensitive, policy.label]
    table = counts.table(names)
    groups, group = np.unique(table.codes[:, :-1], axis=0, return_inverse=True)
    require_few_groups(len(groups), policy.sensitive)
    rows, weights, squares = np.zeros((3, len(groups), counts.sizes[policy.label]))
    cell = group.ravel(), table.codes[:, -1]
    rows[cell] = table.n
    weights[cell], squares[cell] = (
        counts.cross_tables({}, {}, [names], ROW_WEIGHT)[0].sums if ROW_WEIGHT in counts.sizes else (table.n, table.n)
    )
    pairs = []
    for positions in sensitive_sets(policy.sensitive):
        columns = tuple(policy.sensitive[position] for position in positions)
        codes, merged = np.unique(groups[:, positions], axis=0, return_inverse=True)
        merged = merged.ravel()
        by_class, weighed = (np.array([add_by(merged, column) for column in part.T]).T for part in (rows, weights))
        true = None
        if any(chances := [levels[name].chances for name in columns]):
            true = TrueGroups(groups[:, positions], chances)
            codes, by_class, weighed = true.codes, true.by_class(rows), true.by_class(weights)
            errors = true.rate_errors(weights, squares)
        matches = np.sum(
            [np.isin(own, references.get(name, [])) for name, own in zip(columns, codes.T, strict=True)], 0
        )
        if same and (wanted := (codes == same[columns]).all(axis=1)).any():
            matches = wanted
        by_size = np.argsort(-by_class.sum(axis=1), kind="stable").tolist()
        reference = max(by_size, key=matches.__getitem__)
        for number in [reference, *(number for number in by_size if number != reference)]:
            side = np.where(merged == number, GROUP_SIDE, np.where(merged == reference, REFERENCE_SIDE, NEITHER))
            both, rates = by_class[[number, reference]], weighed[number] / weighed[number].sum()
            pair = Pair(columns, tuple(codes[number].tolist()), number == reference, side, both, rates)
            if pair.rows:
                pairs.append(_estimated(pair, true, number, reference, rows, errors) if true else pair)
    return pairs


def _estimated(pair: Pair, true: TrueGroups, number: int, reference: int, rows: Floats, errors: Floats) -> Pair:
    unmixing = true.unmixing(n := rows.sum(axis=1))[[number, reference]]
    totals = unmixing * np.array([[pair.rows], [0 if pair.is_reference else pair.reference_rows]])
    estimated = Estimated(true.around(number, reference), totals, true.effective_rows(n)[number], errors[number])
    return replace(pair, side=np.full(len(n), NEITHER), estimated=estimated)


def reference_codes(
    asked: Sequence[str], sensitive: Sequence[str], levels: Mapping[Name, Levels]
) -> dict[str, list[int]]:
    """Return the codes that may be the reference in each column: that of COLUMN=VALUE, or else the known ones."""
    codes: dict[str, int] = {}
    for text in asked:
        # Either half may hold an equals sign.
        halves = [(spelling_of(text[:at].strip(), sensitive), text[at + 1 :]) for at, c in enumerate(text) if c == "="]
        column, value = next((half for half in halves if half[0]), (None, ""))
        if column is None:
            name = text.partition("=")[0]
            advice = did_you_mean(name, sensitive, f"give one of {quoted(sensitive)}")
            raise InputError("no_such_column", f'--reference: "{name}" is not a sensitive column{advice}')
        code = levels[column].find(value)
        code = levels[column].find(value.strip()) if code is None else code
        if code is None:
            names = [value_name(name) for name in levels[column].names]
            listed = quoted(names[:_MOST_LISTED]) + ", ..." * (len(names) > _MOST_LISTED)
            raise InputError("no_such_value", f'--reference: "{column}" has no group "{value}"; give one of {listed}')
        if codes.setdefault(column, code) != code:
            raise InputError(
                "bad_argument", f'--reference names two groups of "{column}"; give one for each sensitive column'
            )
    known = {name: [c for c in range(len(levels[name].names)) if not levels[name].is_unknown(c)] for name in sensitive}
    return known | {name: [code] for name, code in codes.items()}
