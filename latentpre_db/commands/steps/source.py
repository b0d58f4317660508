"""What the commands require of a counted source, and what they warn of."""

import re
from collections.abc import Sequence

from latentpre_db import limits
from latentpre_db.errors import InputError
from latentpre_db.method.weights import CLUSTER
from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.coded_counts import CodedCounts
from latentpre_db.postgres.counting.probes.spellings import equal_spellings
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.counting.values.coding import Coding
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import Relation


def require_rows(raw: RawCounts) -> None:
    if raw.labelled < limits.MIN_ROWS:
        labelled = f', {raw.labelled} of them with a value in "{raw.label}"' * (raw.labelled < raw.rows)
        remedy = "load more rows first" if raw.rows < limits.MIN_ROWS else "fill in the label, or name another column"
        raise InputError(
            "too_few_rows",
            f"{raw.space.source.name} has {raw.rows:,} rows{labelled}, and at least {limits.MIN_ROWS} are "
            f"needed; {remedy}",
        )


def require_classes(label: Coding) -> None:
    if label.size < 2:
        raise InputError(
            "unusable_label",
            f'the label "{label.column}" has 1 value, and at least 2 are needed; name the column of the decision',
        )


def require_clusters(coded: CodedCounts, policy: Policy) -> None:
    if policy.cluster and (codes := coded.counts.sample.kept.table([CLUSTER]).codes).size == 1 and codes.any():
        raise InputError(
            "bad_policy",
            f'the cluster "{policy.cluster}" has one value, as if all rows were one person; '
            "name the column that tells people apart, or give --cluster ''",
        )


def spelling_warnings(db: Database, source: Relation, columns: Sequence[str]) -> list[Notice]:
    return [
        Notice(
            "spellings",
            f'"{name}" holds "{first}" and "{second}" equal, but here they count as two values; '
            "give each value one spelling, or use a view that applies lower() to the column",
            [name],
        )
        for name, (first, second) in equal_spellings(db, source, columns).items()
    ]


def unused_weight_warnings(source: Relation, policy: Policy, remedy: str) -> list[Notice]:
    """Warn of a column that may hold the weights of `reweigh`, in a command that counts every row once."""
    names = [c.name for c in source.columns.values() if re.fullmatch("weight_*", c.name) and c.value_type == "float8"]
    unused = [name for name in names if name not in policy.counted and not policy.weight]
    return [
        Notice("unused_weight", f'every row was counted once, whatever its "{name}"; {remedy.format(name)}', [name])
        for name in unused[-1:]
    ]


def column_warnings(coded: CodedCounts, policy: Policy) -> list[Notice]:
    """Warn of role columns that cannot do what their role suggests."""
    warnings, rows = [], coded.counts.rows
    for name, coding in coded.codings.items():
        if coding.distinct == rows and coding.value_type in ("int8", "text"):
            warnings.append(
                Notice(
                    "like_an_id",
                    f'"{name}" is different in every row, like an id; if it is one, take its role away',
                    [name],
                )
            )
        elif coding.merged and coding.counts[-1] > rows / 2:
            warnings.append(
                Notice(
                    "rare_values",
                    f'{coding.counts[-1] / rows:.0%} of the rows have a rare value in "{name}", so they have no like '
                    "row, and a repair cannot see what their values tell; group them in a view, or take its role away",
                    [name],
                )
            )
        elif name in policy.sensitive and coding.value_type == "int8" and coding.edges and name not in policy.edges:
            warnings.append(
                Notice(
                    "binned_group",
                    f'the sensitive column "{name}" is cut into bins, so a bias against one of its values can hide; '
                    "if its numbers are codes, name it in --categorical, or else give its edges in the policy",
                    [name],
                )
            )
        elif coding.size == 1 and name in policy.sensitive:
            warnings.append(
                Notice(
                    "one_group", f'the sensitive column "{name}" has one value, so no bias can be seen along it', [name]
                )
            )
    return warnings
