"""The start that the commands share: find the source, settle its policy, and count it."""

from dataclasses import dataclass

from latentpre_db import limits
from latentpre_db.errors import InputError
from latentpre_db.policy import Policy
from latentpre_db.postgres import policies
from latentpre_db.postgres.catalog import Access
from latentpre_db.postgres.coding import Coding
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import Relation, fit_policy
from latentpre_db.postgres.survey import Survey
from latentpre_db.postgres.tally import Tally
from latentpre_db.request import Request
from latentpre_db.settings import Settings


@dataclass(frozen=True)
class Plan:
    policy: Policy
    settings: Settings
    warnings: list[str]


def settle(db: Database, source: Relation, request: Request, access: Access) -> Plan:
    """Return the request laid over the source's stored policy, checked against its columns."""
    stored = policies.stored_policy(db, source.name) if access.readable else {}
    policy, settings, warnings = request.resolve(stored, source.name)
    return Plan(fit_policy(policy, source), settings, warnings)


def require_rows(counted: Tally) -> None:
    if counted.labelled < limits.MIN_ROWS:
        labelled = f', {counted.labelled} of them with a value in "{counted.label}"' * (counted.labelled < counted.rows)
        raise InputError(
            f"{counted.space.source.name} has {counted.rows:,} rows{labelled}, and at least {limits.MIN_ROWS} are "
            "needed; load more rows first"
        )


def require_classes(label: Coding) -> None:
    if label.size < 2:
        raise InputError(
            f'the label "{label.column}" has 1 value, and at least 2 are needed; name the column of the decision'
        )


def column_warnings(surveyed: Survey, policy: Policy) -> list[str]:
    """Warn of role columns that cannot do what their role suggests."""
    warnings, rows = [], surveyed.counts.rows
    for name, coding in surveyed.codings.items():
        if coding.distinct == rows and coding.value_type in ("int8", "text"):
            warnings.append(f'"{name}" is different in every row, like an id; if it is one, take its role away')
        elif coding.merged and coding.counts[-1] > rows / 2:
            warnings.append(
                f'{coding.counts[-1] / rows:.0%} of the rows have a rare value in "{name}", and those values count as '
                "one; group them in a view, or take its role away"
            )
        elif coding.size == 1 and name in policy.sensitive:
            warnings.append(f'the sensitive column "{name}" has one value, so no bias can be seen along it')
    return warnings
