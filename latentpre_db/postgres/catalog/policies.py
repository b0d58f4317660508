"""The policies that are stored in the catalog. Each is a flat object with the keys of a policy file."""

import json
from collections.abc import Mapping
from typing import Any

from latentpre_db.policy import Policy
from latentpre_db.postgres.database import Database, as_json
from latentpre_db.postgres.names import TableName


def stored_policy(db: Database, table: TableName) -> dict[str, Any]:
    query = "SELECT policy::text FROM latentpre.stored_policies WHERE (source_schema, source_name) = ($1, $2)"
    return dict(json.loads(db.value(query, *table) or "{}"))


def store_policy(db: Database, table: TableName, policy: Policy, settings: Mapping[str, Any]) -> None:
    db.execute(
        "SELECT latentpre.set_policy($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)",
        db.text(table.sql),
        policy.label,
        *map(list, (policy.sensitive, policy.inadmissible, policy.admissible, policy.additional)),
        policy.positive,
        list(policy.key),
        list(policy.categorical),
        as_json(policy.edges),
        as_json(settings),
    )


def remove_policy(db: Database, table: TableName) -> bool:
    """Remove a table's policy, and return whether it had one."""
    return bool(db.value("SELECT latentpre.remove_policy($1, $2)", *table))
