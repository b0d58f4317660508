"""From raw counts to coded ones: choose each column's coding and the sample, and refine both where they fall short."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil

from psycopg import sql

from latentpre_db import progress
from latentpre_db.counts.formulas import Derived
from latentpre_db.counts.tables import ByValue, Totals
from latentpre_db.method.audit.gaps.whole import Grid
from latentpre_db.method.sample_design import needed_level, too_thin, usual_weight
from latentpre_db.policy import Policy
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.conditions import Condition
from latentpre_db.postgres.counting.choose_coding import choose_coding
from latentpre_db.postgres.counting.crowded_bins import cut_crowded_bins
from latentpre_db.postgres.counting.engine.source_counts import SourceCounts
from latentpre_db.postgres.counting.joint_counts import count_joint
from latentpre_db.postgres.counting.probes.by_value import count_by_value
from latentpre_db.postgres.counting.probes.codes import all_whole, has_codes, may_be_codes
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.counting.raw.value_counts import value_counts
from latentpre_db.postgres.counting.sample_counts import RawSample, binned_value_counts, count_kinds, draw_sample
from latentpre_db.postgres.counting.values.coding import Coding, for_the_server
from latentpre_db.postgres.counting.values.pools import pools
from latentpre_db.postgres.database import Database
from latentpre_db.settings import Settings

# A cut serves the most crowded group of each bin, so another can need one more.
_MOST_CUTS = 3


@dataclass(frozen=True)
class Scores:
    grid: Grid
    median: float
    median_is_highest: bool


@dataclass(frozen=True)
class CodedCounts:
    codings: dict[str, Coding]
    counts: Totals
    engine: str
    values: dict[str, sql.Composable]
    """The `value_counts` of each column whose coding was chosen here."""
    only: Sequence[Condition] = ()
    """What the source's rows had to meet."""
    by_value: Callable[[], Sequence[ByValue]] = list
    """Runs `count_by_value`, which only an audit needs."""
    thin: Sequence[str] = ()
    """The allowed columns whose small levels even the largest sample has too few rows of."""
    scores: Scores | None = None
    """If the label's codes are only the halves of a number, which is counted as VALUE too."""
    continuous: bool = False
    """Whether that number is the label itself, and no model's score."""

    @property
    def sampled_rows(self) -> int | None:
        kept = self.counts.sample.kept.rows
        return kept if kept < self.counts.rows else None

    def helped_by(self, narrow: "CodedCounts") -> "CodedCounts":
        """Return the same counts. If they are sampled and the narrow ones are not, those answer what they can."""
        if isinstance(self.counts, SourceCounts) and not isinstance(narrow.counts, SourceCounts):
            return replace(self, counts=replace(self.counts, narrow=narrow.counts))
        return self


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
    codings, values, sample = _choose_codings(raw, policy, settings, known or {})
    join = partial(count_joint, raw, policy=policy, settings=settings, more=more or {})
    joint, thin = join(sample, codings), list[str]()
    if sample:
        unbinned = [name for name in policy.fair_columns if codings[name].edges is None]
        needed = {name: needed_level(joint.sample.estimated, policy, name, codings[name].counts) for name in unbinned}
        if (usual := usual_weight(raw.labelled, needed.values())) < usual_weight(raw.labelled):
            sample = draw_sample(raw, sample.kinds, policy, codings, usual)
            joint = join(sample, codings)
        thin = [name for name, level in needed.items() if too_thin(level, usual)]

    kept = sample.kept if sample else None
    to_cut = [name for name in policy.fair_columns if name in values]
    for _ in range(_MOST_CUTS):
        if not (cut := cut_crowded_bins(kept or raw, joint.sample, to_cut, codings, policy, settings)):
            break
        codings, to_cut = codings | cut, list(cut)
        joint = join(sample, codings)

    counts: Totals = joint.sample.kept
    if sample:
        simplify = partial(for_the_server, codings=codings, policy=policy, unseen=False)
        counts = SourceCounts(raw, joint.coders, simplify, sample.census, joint.sample)
    by_value = partial(count_by_value, raw, kept, joint.sample.kept, codings, values, policy)
    return CodedCounts(codings, counts, joint.engine, values, raw.space.source.only, by_value, thin)


def _choose_codings(
    raw: RawCounts, policy: Policy, settings: Settings, known: Mapping[str, Coding]
) -> tuple[dict[str, Coding], dict[str, sql.Composable], RawSample | None]:
    """Return the codings, the `value_counts` from which they were chosen, and the sample, if one is drawn."""
    db, codings, values = raw.space.db, dict(known), dict[str, sql.Composable]()
    columns = [column for column in raw.columns if column.name in policy.columns]

    def uncoded(among: Sequence[Column]) -> list[Column]:
        return [column for column in among if column.name not in codings]

    def choose(counted: Mapping[str, sql.Composable], policy: Policy = policy) -> None:
        values.update(counted)
        with db.fixed_text():
            for column in (column for column in columns if column.name in counted):
                codings[column.name] = choose_coding(db, column, counted[column.name], policy, settings)
                progress.advance(len(codings), len(columns))

    def find_codes(names: Sequence[str], judged: RawCounts, whole: RawCounts) -> None:
        numbers = [name for name in names if name in values and may_be_codes(codings[name], policy, raw.labelled)]
        numbers = [name for name in numbers if all_whole(db, codings[name], values[name])]
        if codes := [name for name in numbers if has_codes(judged, name, codings, policy)]:
            counted = value_counts(whole, [column for column in columns if column.name in codes])
            choose(counted, replace(policy, categorical=[*policy.categorical, *codes]))

    sample = None
    if raw.hashed is not None:
        kinds = count_kinds(raw, policy, uncoded(columns), known.get(policy.label))
        choose(value_counts(kinds, uncoded(kinds.columns)))
        find_codes(policy.sensitive, kinds, kinds)
        sample = draw_sample(raw, kinds, policy, codings, usual_weight(raw.labelled))
        binned, rows = binned_value_counts(sample, uncoded(columns), policy)
        choose(binned)
        # The checks for drift and for repeats take a coding's rows for those that it was measured on.
        for name in binned:
            estimated = codings[name].counts
            codings[name] = replace(codings[name], counts=[ceil(n * rows / sum(estimated)) for n in estimated])
    choose(value_counts(raw, uncoded(columns)))
    if not sample:
        find_codes(policy.sensitive, raw, raw)
    find_codes([*policy.inadmissible, *policy.fair_columns], sample.kept if sample else raw, raw)
    return {column.name: codings[column.name] for column in columns}, values, sample


def value_pools(db: Database, coded: CodedCounts, names: Sequence[str]) -> dict[str, list[list[str | None]]]:
    """Return the values that each redrawn column can be given, by code."""
    with db.fixed_text():
        return {name: pools(db, coded.codings[name], coded.values[name]) for name in names}
