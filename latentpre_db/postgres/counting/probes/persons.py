"""Find a column that names a person who stands in several rows, with much the same label in each."""

from psycopg import sql

from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.raw.row_hash import row_hash
from latentpre_db.postgres.database import Database, compose
from latentpre_db.postgres.describe import Relation

_FEWEST_PERSONS = 100
# How far two rows of one person agree beyond chance, as Cohen's kappa: on the groups, and on the label.
_SAME_GROUPS, _SAME_LABEL = 0.9, 0.3

_AGREEMENT = """
WITH cells AS (SELECT {column} AS v, {told} AS told, count(*)::float8 AS n FROM {rows} GROUP BY 1, 2),
persons AS (SELECT sum(n) AS n, sum(n * (n - 1)) AS agreeing FROM cells GROUP BY v HAVING sum(n) > 1)
SELECT count(*), avg(agreeing / (n * (n - 1))),
       (SELECT sum(n * n) / sum(n) ^ 2 FROM (SELECT sum(n) AS n FROM cells GROUP BY told) AS kinds)
FROM persons"""


def find_person(db: Database, source: Relation, policy: Policy, *, continuous: bool) -> str | None:
    """Return the first such column among those without a role. An amount's halves stand for its classes."""
    taken, label = {*policy.read_for(policy.counted), *policy.key}, source.columns[policy.label].as_label().value
    labelled = compose("{} WHERE {} IS NOT NULL", source.rows, label)
    if continuous:
        mean = db.value(compose("SELECT avg({}::float8)::text FROM {}", label, labelled))
        label = compose("{}::float8 > {}::float8", label, mean)
    groups = row_hash([source.columns[name] for name in policy.read_for(policy.sensitive)])

    def agrees(column: sql.Composable, told: sql.Composable, least: float) -> bool:
        rows = compose("{} AND {} IS NOT NULL", labelled, column)
        persons, same, by_chance = db.rows(compose(_AGREEMENT, column=column, told=told, rows=rows))[0]
        return bool(persons >= _FEWEST_PERSONS and same - by_chance > least * (1 - by_chance))

    for name, column in source.columns.items():
        may_name = column.value_type in ("text", "int8") and name not in taken and (name,) != source.primary_key
        if may_name and agrees(column.value, label, _SAME_LABEL) and agrees(column.value, groups, _SAME_GROUPS):
            return name
    return None
