"""Make the joint count table, and hand it to an engine."""

from collections.abc import Mapping
from typing import NamedTuple

from psycopg import sql

from latentpre_db.counts.formulas import Derived, Name
from latentpre_db.counts.memory import bytes_needed
from latentpre_db.counts.tables import Sample
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.engine.sql_counts import SqlCounts
from latentpre_db.postgres.counting.raw.raw_counts import Coder, RawCounts
from latentpre_db.postgres.counting.sample_counts import RawSample
from latentpre_db.postgres.counting.values.coding import Coding, with_finer
from latentpre_db.postgres.formulas import Constants, aliases
from latentpre_db.settings import Settings, size_in_bytes


class Joint(NamedTuple):
    sample: Sample
    """Holds the table."""
    engine: str
    coders: dict[Name, Coder]


def count_joint(
    raw: RawCounts,
    sample: RawSample | None,
    codings: Mapping[str, Coding],
    *,
    policy: Policy,
    settings: Settings,
    more: Mapping[Derived, tuple[sql.Composable, int]],
) -> Joint:
    """Count the sample, or else all rows, by their codes. `more` is as for `count_coded`."""
    read, counted = with_finer(codings, policy), sample.kept if sample else raw
    coders = {name: raw.coder(coding) for name, coding in read.items()}
    sizes = {name: coding.size for name, coding in read.items()}
    for name, (code, size) in more.items():
        coders[name], sizes[name] = _fixed(code), size
    space, constants, alias = counted.space, Constants(), aliases(list(codings))
    codes = [(coder(constants), alias(name)) for name, coder in coders.items()]
    distinct = counted.distinct and not more and not any(c.edges is not None or c.merged for c in codings.values())
    table, combinations = space.count(codes, counted.labelled_rows, constants.values, distinct=distinct)
    on_server = SqlCounts(space, table, alias, sizes, counted.labelled).checked()
    stands_for = sample.stands_for if sample else None
    fits = bytes_needed(combinations, len(sizes), settings.latent_states) <= size_in_bytes(settings.memory_limit)
    if settings.engine == "memory" or (settings.engine == "auto" and fits):
        return Joint(Sample(on_server.in_memory(), stands_for), "memory", coders)
    space.analyse(table)
    return Joint(Sample(on_server, stands_for), "sql", coders)


def _fixed(code: sql.Composable) -> Coder:
    return lambda _: code
