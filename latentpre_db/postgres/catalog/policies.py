"""The policies that are stored in the catalog. Each is a flat object with the keys of a policy file."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.postgres.database import Database, as_json
from latentpre_db.postgres.names import TableName


def stored_policy(db: Database, table: TableName) -> dict[str, Any]:
    return dict(json.loads(db.value("SELECT latentpre.policy_of($1)::text", list(table)) or "{}"))


def origin(db: Database, table: TableName) -> tuple[str, datetime] | None:
    """Return who stored a table's policy, and when."""
    query = """SELECT set_by, extract(epoch FROM set_at)::float8 FROM latentpre.policies
        WHERE source = latentpre.full_name($1) ORDER BY set_at DESC LIMIT 1"""
    return next(((role, datetime.fromtimestamp(at, UTC)) for role, at in db.rows(query, list(table))), None)


def without_a_table(db: Database) -> list[str]:
    """Return the tables that this role gave a policy, and that cannot be found."""
    query = "SELECT latentpre.full_name(ARRAY[source_schema, source_name]) FROM latentpre.my_policies"
    return [name for (name,) in db.rows(f"{query} WHERE relation IS NULL ORDER BY 1")]


def change_since(db: Database, source: TableName, model: Mapping[str, Any]) -> Notice | None:
    """Return a warning if the stored policy has been changed since a model's fit."""
    change: str | None = db.value(
        "SELECT latentpre.policy_change(latentpre.find($1, $2), $3)", *source, as_json({"model": model})
    )
    return Notice("policy_changed", change) if change else None


def kept_columns(db: Database, source: TableName, model: Mapping[str, Any]) -> list[str]:
    """Return the columns that a model, or the policy that is stored now, says to keep."""
    query = "SELECT latentpre.kept_columns(latentpre.find($1, $2), $3)"
    return list(db.value(query, *source, as_json({"model": model})))


def follow(db: Database, table: TableName) -> None:
    """Note where the table of a policy is now, after a rename or a restore."""
    db.execute("SELECT latentpre.follow_policy(latentpre.find($1, $2))", *table)


def store_policy(db: Database, table: TableName, policy: Policy, settings: Mapping[str, Any]) -> None:
    db.execute(
        "SELECT latentpre.set_policy($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16)",
        db.text(table.sql),
        policy.label,
        *map(list, (policy.sensitive, policy.inadmissible, policy.admissible, policy.additional)),
        policy.positive,
        list(policy.key),
        list(policy.categorical),
        as_json(policy.edges),
        as_json(settings),
        list(policy.keep),
        list(policy.unknown),
        as_json(policy.sensitive_probabilities),
        policy.weight,
        policy.cluster,
    )


def remove_policy(db: Database, table: TableName) -> bool:
    """Remove a table's policy, and return whether it had one."""
    return bool(db.value("SELECT latentpre.remove_policy($1, $2)", *table))
