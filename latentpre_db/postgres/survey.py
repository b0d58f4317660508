"""Code a tally's columns, and hand the joint count table to an engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from psycopg import sql

from latentpre_db import progress
from latentpre_db.method.counts import Counts
from latentpre_db.method.memory import bytes_needed
from latentpre_db.policy import Policy
from latentpre_db.postgres import profile
from latentpre_db.postgres.coding import Coding, with_finer
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.engine import SqlCounts
from latentpre_db.postgres.formulas import Constants, aliases
from latentpre_db.postgres.tally import Tally
from latentpre_db.postgres.value_counts import value_counts
from latentpre_db.settings import Settings, size_in_bytes


@dataclass(frozen=True)
class Survey:
    codings: dict[str, Coding]
    counts: Counts
    engine: str
    values: dict[str, sql.Composable]
    """The `value_counts` of each column whose coding was chosen here."""


def survey(counted: Tally, policy: Policy, settings: Settings, known: Mapping[str, Coding] | None = None) -> Survey:
    """Code the tally's labelled rows. `known` holds codings already chosen for the same values."""
    space, known, codings = counted.space, known or {}, {}
    with profile.fixed_text(space.db):
        values = value_counts(counted, [column for column in counted.columns if column.name not in known])
        for column in counted.columns:
            codings[column.name] = known.get(column.name) or profile.choose_coding(
                space.db, column, values[column.name], policy, settings.bins
            )
            progress.advance(len(codings), len(counted.columns))
    constants, alias = Constants(), aliases(list(codings))
    read = with_finer(codings, policy)
    codes = [(coding.code(counted.value(coding.column), constants), alias(name)) for name, coding in read.items()]
    distinct = counted.distinct and not any(coding.edges is not None or coding.merged for coding in codings.values())
    joint, combinations = space.count(codes, counted.labelled_rows, constants.values, distinct=distinct)
    sizes = {name: coding.size for name, coding in read.items()}
    counts = SqlCounts(space, joint, alias, sizes, counted.labelled)
    fits = bytes_needed(combinations, len(sizes), settings.latent_states) <= size_in_bytes(settings.memory_limit)
    if settings.engine == "memory" or (settings.engine == "auto" and fits):
        return Survey(codings, counts.in_memory(), "memory", values)
    space.analyse(joint)
    return Survey(codings, counts, "sql", values)


def value_pools(db: Database, surveyed: Survey, names: Sequence[str]) -> dict[str, list[list[str | None]]]:
    """Return the values that each redrawn column can be given, by code."""
    with profile.fixed_text(db):
        return {name: profile.pools(db, surveyed.codings[name], surveyed.values[name]) for name in names}
