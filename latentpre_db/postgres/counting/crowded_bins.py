"""Cut the finer bins of allowed columns further where a group is crowded into one, at that group's own quantiles."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from latentpre_db.counts.formulas import names_in
from latentpre_db.counts.tables import Sample
from latentpre_db.method.scoring.crowding import find_crowding
from latentpre_db.method.scoring.rows import finer
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.choose_coding import FINER
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.counting.values import bins
from latentpre_db.postgres.counting.values.coding import Coding, with_finer
from latentpre_db.postgres.database import compose
from latentpre_db.postgres.formulas import Constants, to_sql
from latentpre_db.settings import Settings

_WEIGHED = """
SELECT {spelled} AS v, sum(n * weight) AS n FROM (SELECT {value}, n, {weight} AS weight FROM {rows}) AS weighed
WHERE weight > 0 GROUP BY {value}"""


def cut_crowded_bins(
    raw: RawCounts,
    sample: Sample,
    names: Sequence[str],
    codings: Mapping[str, Coding],
    policy: Policy,
    settings: Settings,
) -> dict[str, Coding]:
    """Return a new coding for each of these columns that gains an edge. `raw` has the values of the `sample`."""
    db, read, changed = raw.space.db, with_finer(codings, policy), {}
    for column in (column for column in raw.columns if column.name in names):
        coding = codings[column.name]
        if coding.finer_edges is None:
            continue
        crowding = find_crowding(sample, policy.sensitive, finer(policy, column.name), FINER * settings.bins)
        if crowding is None:
            continue
        constants, value = Constants(), raw.value(column.name)
        coders = {name: raw.coder(read[name])(constants) for name in names_in(crowding.weight)}
        weight = to_sql(crowding.weight, coders.__getitem__, constants)
        query = compose(_WEIGHED, spelled=column.spelling(value), value=value, weight=weight, rows=raw.labelled_rows)
        with db.fixed_text():
            values = compose("SELECT v, n FROM {}", raw.space.store(query, constants.values, shard_key=None)[0].sql)
            (cut,) = bins.at_quantiles(db, column, values, [crowding.pieces], weighted=True)
            edges = bins.in_order(db, column, [*coding.finer_edges, *cut.edges])
        if len(edges) > len(coding.finer_edges):
            changed[column.name] = replace(coding, finer_edges=edges)
    return changed
