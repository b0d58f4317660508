"""The values from which a row that is drawn into a bin, or among the rare values, gets its own."""

from psycopg import sql

from latentpre_db.postgres.counting.values.coding import POOL, Coding
from latentpre_db.postgres.counting.values.stand_ins import between, most_for_one_row, not_finite
from latentpre_db.postgres.database import Database, compose
from latentpre_db.postgres.formulas import Constants

# An evenly spaced sample of each code's rows, in the order of their values.
_SPACED = """
SELECT code, v::text, ({safe})::text, slots::int4 FROM (
    SELECT code, v, n, lag(v) OVER running AS below, lead(v) OVER running AS above,
           floor(0.5 + {pool} * sum(n) OVER running / sum(n) OVER whole)
           - floor(0.5 + {pool} * (sum(n) OVER running - n) / sum(n) OVER whole) AS slots
    FROM (SELECT {code} AS code, v, n FROM ({values}) AS counted) AS coded
    WINDOW whole AS (PARTITION BY code), running AS (whole ORDER BY v)
) AS spaced WHERE slots > 0 ORDER BY code, spaced.v"""

Pool = list[str | None]


def pools(db: Database, coding: Coding, values: sql.Composable) -> list[Pool]:
    """Return the pool of each code. None holds a number, a date or a time that only one row has, if another will do."""
    if coding.edges is not None:
        found = _of_bins(db, coding, values)
    else:
        found = [[level] for level in coding.levels] + ([_of_rare_values(db, coding, values)] if coding.merged else [])
    return [pool if len(set(pool)) > 1 else [*pool, None][:1] for pool in found]


def _of_bins(db: Database, coding: Coding, values: sql.Composable) -> list[Pool]:
    kind, (value, below, above) = coding.value_type, map(sql.Identifier, ("v", "below", "above"))
    safe = compose(
        "CASE WHEN n > {} OR {} THEN v ELSE coalesce({}, {}) END",
        most_for_one_row(db.value(compose("SELECT sum(n)::int8 FROM ({}) AS counted", values))),
        not_finite(value, kind),
        between(below, value, kind),
        between(value, above, kind),
    )
    seen, chosen = _spaced(db, coding, values, safe)
    edges: Pool = [None, *(coding.edges or ())]
    for code, pool in enumerate(seen[: len(edges)]):
        # A bin without a gap has one value, or a run of whole numbers, which its edges tell anyway.
        chosen[code] = chosen[code] or (edges[code : code + 1] if code and len(set(pool)) == 1 else pool)
    return chosen


def _of_rare_values(db: Database, coding: Coding, values: sql.Composable) -> Pool:
    """A code has to be one that the source has. So where those are numbers, the rarest that several rows have serve."""
    seen, shared = _spaced(db, coding, values, sql.SQL("CASE WHEN n > 1 THEN v END"))
    if coding.value_type in ("text", "bytea"):
        return seen[-1]
    levels: Pool = [level for level in coding.levels if level is not None]
    return shared[-1] or levels[-1:]


def _spaced(
    db: Database, coding: Coding, values: sql.Composable, safe: sql.Composable
) -> tuple[list[Pool], list[Pool]]:
    """Return for each code its spaced values, and what is `safe` in their place where that is not NULL."""
    seen: list[Pool] = [[] for _ in range(coding.size)]
    chosen: list[Pool] = [[] for _ in range(coding.size)]
    constants = Constants()
    query = compose(_SPACED, pool=POOL, code=coding.code(sql.Identifier("v"), constants), values=values, safe=safe)
    for code, value, stand_in, slots in db.rows(query, *constants.values):
        seen[code] += [value] * slots
        chosen[code] += [stand_in] * slots * (stand_in is not None)
    return seen, chosen
