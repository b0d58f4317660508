"""What the commands require of a counted source, and what they warn of."""

import re
from collections.abc import Sequence

from latentpre_db import limits
from latentpre_db.errors import InputError
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.coded_counts import CodedCounts
from latentpre_db.postgres.counting.coding import Coding
from latentpre_db.postgres.counting.raw_counts import RawCounts
from latentpre_db.postgres.counting.spellings import equal_spellings
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import Relation


def require_rows(raw: RawCounts) -> None:
    if raw.labelled < limits.MIN_ROWS:
        labelled = f', {raw.labelled} of them with a value in "{raw.label}"' * (raw.labelled < raw.rows)
        remedy = "load more rows first" if raw.rows < limits.MIN_ROWS else "fill in the label, or name another column"
        raise InputError(
            f"{raw.space.source.name} has {raw.rows:,} rows{labelled}, and at least {limits.MIN_ROWS} are "
            f"needed; {remedy}"
        )


def require_classes(label: Coding) -> None:
    if label.size < 2:
        raise InputError(
            f'the label "{label.column}" has 1 value, and at least 2 are needed; name the column of the decision'
        )


def spelling_warnings(db: Database, source: Relation, columns: Sequence[str]) -> list[str]:
    return [
        f'"{name}" holds "{first}" and "{second}" equal, but here they count as two values; '
        "give each value one spelling, or use a view that applies lower() to the column"
        for name, (first, second) in equal_spellings(db, source, columns).items()
    ]


def unused_weight_warnings(source: Relation, policy: Policy, remedy: str) -> list[str]:
    """Warn of a column that may hold the weights of `reweigh`, in a command that counts every row once."""
    names = [c.name for c in source.columns.values() if re.fullmatch("weight_*", c.name) and c.value_type == "float8"]
    unused = [name for name in names if name not in policy.columns]
    return [f'every row was counted once, whatever its "{name}"; {remedy.format(name)}' for name in unused[-1:]]


def column_warnings(coded: CodedCounts, policy: Policy) -> list[str]:
    """Warn of role columns that cannot do what their role suggests."""
    warnings, rows = [], coded.counts.rows
    for name, coding in coded.codings.items():
        if coding.distinct == rows and coding.value_type in ("int8", "text"):
            warnings.append(f'"{name}" is different in every row, like an id; if it is one, take its role away')
        elif coding.merged and coding.counts[-1] > rows / 2:
            warnings.append(
                f'{coding.counts[-1] / rows:.0%} of the rows have a rare value in "{name}", and those values count as '
                "one, so the audit, a repair and its forecast do not see what they tell; group them in a view"
            )
        elif name in policy.sensitive and coding.value_type == "int8" and coding.edges and name not in policy.edges:
            warnings.append(
                f'the sensitive column "{name}" is cut into bins, so a bias against one of its values can hide; '
                "if its numbers are codes, name it in --categorical, or else give its edges in the policy"
            )
        elif coding.size == 1 and name in policy.sensitive:
            warnings.append(f'the sensitive column "{name}" has one value, so no bias can be seen along it')
    return warnings
