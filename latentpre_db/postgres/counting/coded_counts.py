"""Code the columns of the raw counts, and hand the joint count table to an engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from psycopg import sql

from latentpre_db import progress
from latentpre_db.counts.formulas import Derived
from latentpre_db.counts.memory import bytes_needed
from latentpre_db.counts.tables import Counts
from latentpre_db.policy import Policy
from latentpre_db.postgres.conditions import Condition
from latentpre_db.postgres.counting.choose_coding import choose_coding, pools
from latentpre_db.postgres.counting.coding import Coding, with_finer
from latentpre_db.postgres.counting.engine import SqlCounts
from latentpre_db.postgres.counting.raw_counts import RawCounts
from latentpre_db.postgres.counting.value_counts import value_counts
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.formulas import Constants, aliases
from latentpre_db.settings import Settings, size_in_bytes


@dataclass(frozen=True)
class CodedCounts:
    codings: dict[str, Coding]
    counts: Counts
    engine: str
    values: dict[str, sql.Composable]
    """The `value_counts` of each column whose coding was chosen here."""
    only: Sequence[Condition] = ()
    """What the source's rows had to meet."""


def count_coded(
    raw: RawCounts,
    policy: Policy,
    settings: Settings,
    known: Mapping[str, Coding] | None = None,
    more: Mapping[Derived, tuple[sql.Composable, int]] | None = None,
) -> CodedCounts:
    """Code the labelled rows.

    `known` holds codings already chosen for the same values. `more` holds further codes to count by, with their sizes.
    """
    space, known, codings = raw.space, known or {}, {}
    with space.db.fixed_text():
        values = value_counts(raw, [column for column in raw.columns if column.name not in known])
        for column in raw.columns:
            codings[column.name] = known.get(column.name) or choose_coding(
                space.db, column, values[column.name], policy, settings
            )
            progress.advance(len(codings), len(raw.columns))
    constants, alias = Constants(), aliases(list(codings))
    read = with_finer(codings, policy)
    codes = [(coding.code(raw.value(coding.column), constants), alias(name)) for name, coding in read.items()]
    sizes = {name: coding.size for name, coding in read.items()}
    for name, (code, size) in (more or {}).items():
        codes.append((code, alias(name)))
        sizes[name] = size
    distinct = raw.distinct and not any(coding.edges is not None or coding.merged for coding in codings.values())
    joint, combinations = space.count(codes, raw.labelled_rows, constants.values, distinct=distinct)
    counts = SqlCounts(space, joint, alias, sizes, raw.labelled)
    fits = bytes_needed(combinations, len(sizes), settings.latent_states) <= size_in_bytes(settings.memory_limit)
    if settings.engine == "memory" or (settings.engine == "auto" and fits):
        return CodedCounts(codings, counts.in_memory(), "memory", values, space.source.only)
    space.analyse(joint)
    return CodedCounts(codings, counts, "sql", values, space.source.only)


def value_pools(db: Database, coded: CodedCounts, names: Sequence[str]) -> dict[str, list[list[str | None]]]:
    """Return the values that each redrawn column can be given, by code."""
    with db.fixed_text():
        return {name: pools(db, coded.codings[name], coded.values[name]) for name in names}
