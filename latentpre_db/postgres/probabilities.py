"""A trait that is known only by probabilities, as a column that the table does not have.

Its value numbers a cell of rows with like probabilities. Each cell has its rows' mean ones, which are as true of them
as their own, so cells cost a little precision and add no bias. The cells are part of the model format.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from psycopg import sql

from latentpre_db.errors import InputError, quoted
from latentpre_db.policy import Policy
from latentpre_db.postgres.columns import Column, type_name
from latentpre_db.postgres.database import Database, compose, joined
from latentpre_db.postgres.describe import Relation

# Cells go by the likeliest group and by these steps of its probability. Below the first two, by the next group too.
_STEPS, _SURE = (0.97, 0.9, 0.75, 0.6), 2
# Six probabilities that were rounded to two places can be so far off.
_TOLERANCE = 0.03
_UNKNOWN = 0

_MEANS = """
SELECT {cell} AS cell, count(*) FILTER (WHERE {faulty}), {sums} FROM {rows} GROUP BY 1"""
# Unlike floats, these add up alike in any order.
_SUMS = {"numeric": "coalesce(sum({}), 0)", "float8": "sum((least(greatest({}, 0), 1) * 1e6::float8)::int4)"}


def with_probabilities(db: Database, source: Relation, policy: Policy) -> Relation:
    """Return the source with the cells of each such trait, or refuse its probabilities."""
    return replace(source, cells={name: _cells(db, source, policy, name) for name in policy.sensitive_probabilities})


def faults(db: Database, source: Relation, policy: Policy) -> list[dict[str, str]]:
    """Return for each trait the `condition` of a row that cannot be used, and the `message` about such rows."""
    return [
        {"condition": db.text(_faulty(_values(source, columns))), "message": _message(name, columns)}
        for name, columns in policy.sensitive_probabilities.items()
    ]


def _cells(db: Database, source: Relation, policy: Policy, name: str) -> Column:
    columns = policy.sensitive_probabilities[name]
    values = _values(source, columns)
    cell, sums = _cell(values), joined([compose(_SUMS[_type(source, columns)], value) for value in values])
    found = db.rows(compose(_MEANS, cell=cell, faulty=_faulty(values), sums=sums, rows=source.rows))
    if faulty := sum(row[1] for row in found):
        raise InputError("bad_probabilities", f"in {faulty} of the rows of {source.name}, {_message(name, columns)}")
    chances = {
        str(number): [*(float(part) / float(sum(parts) or 1) for part in parts), float(number == _UNKNOWN)]
        for number, _, *parts in found
    }
    return Column(name, "bigint", False, "int8", "N", [], expression=cell, chances=chances)


def _type(source: Relation, names: Sequence[str]) -> str:
    """Return the one type as which the columns are read. A cast of `numeric` would cost more than all the rest."""
    return "numeric" if all(source.columns[name].value_type == "numeric" for name in names) else "float8"


def _values(source: Relation, names: Sequence[str]) -> list[sql.Composable]:
    return [compose("CAST({} AS {})", sql.Identifier(name), type_name(_type(source, names))) for name in names]


def _cell(values: Sequence[sql.Composable]) -> sql.Composable:
    groups = dict(enumerate(values))

    def by_step(first: int) -> sql.Composable:
        cases = [
            compose("WHEN {} >= {} THEN {}", values[first], step, at(first, number))
            for number, step in enumerate(_STEPS[:-1])
        ]
        last = at(first, len(_STEPS) - 1)
        return compose("WHEN {} >= {} THEN CASE {} ELSE {} END", values[first], _STEPS[-1], joined(cases, " "), last)

    def at(first: int, step: int) -> sql.Composable:
        start = 1 + (first * (len(_STEPS) + 1) + step) * len(values)
        others = {number: value for number, value in groups.items() if number != first}
        if step < _SURE or len(others) == 1:
            return sql.Literal(start)
        return _by_largest(others, {number: sql.Literal(start + number) for number in others})

    unsure = _by_largest(groups, {number: at(number, len(_STEPS)) for number in groups})
    return compose("CASE {} ELSE {} END", joined([by_step(number) for number in groups], " "), unsure)


def _by_largest(values: Mapping[int, sql.Composable], results: Mapping[int, sql.Composable]) -> sql.Composable:
    cases = joined([compose("WHEN {} THEN {}", value, results[number]) for number, value in values.items()], " ")
    return compose("CASE greatest({}) {} ELSE {} END", joined(list(values.values())), cases, _UNKNOWN)


def _faulty(values: Sequence[sql.Composable]) -> sql.Composable:
    return compose(
        "CASE WHEN least({0}) >= 0 AND abs({1} - 1) <= {2} THEN false ELSE num_nonnulls({0}) > 0 END",
        joined(values),
        joined(values, " + "),
        _TOLERANCE,
    )


def _message(name: str, columns: Sequence[str]) -> str:
    return (
        f'the probabilities of "{name}" ({quoted(columns)}) are negative or do not add up to 1; name a column for '
        "every group, divide percentages by 100, and make them all NULL where the group is not known"
    )
