"""The policy and the settings of a command, from the call and from what is stored."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from latentpre_db.errors import InputError
from latentpre_db.files.policy_file import read_policy_file
from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.postgres.catalog import policies
from latentpre_db.postgres.catalog.installation import Access
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import Relation, checked_policy
from latentpre_db.postgres.names import TableName
from latentpre_db.provenance import Provenance
from latentpre_db.request import Request
from latentpre_db.settings import Settings


@dataclass(frozen=True)
class Plan:
    policy: Policy
    settings: Settings
    warnings: list[Notice]
    stored: dict[str, Any] | None = None
    """The stored policy, over which the request was laid."""


def read_request(options: Mapping[str, Any]) -> Request:
    """Return what the caller asks for, with its policy file read and its settings checked."""
    return Request.of(options, read_policy_file)


def settle(db: Database, source: Relation, request: Request, access: Access) -> Plan:
    """Return the request laid over the source's stored policy, checked against its columns."""
    stored = policies.stored_policy(db, source.name) if access.readable else {}
    if not stored and access.readable and not request.values.get("label") and (gone := policies.without_a_table(db)):
        raise InputError(
            "no_policy",
            f"{source.name} has no stored policy that this role can see; store one with `latentpre-db policy set`. "
            f"If it used to be {' or '.join(gone[:3])}, `latentpre-db policy show --table {gone[0]}` "
            "prints the policy to store",
        )
    return resolved(source, request, stored)


def provenance(db: Database, table: TableName, policy: Policy, access: Access) -> Provenance:
    """Say where a command runs, and how the policy that it uses stands to the one that is stored for a table."""
    if db.scratch:
        return Provenance()
    origin = policies.origin(db, table) if access.readable else None
    if origin is None:
        return Provenance(*db.whereabouts())
    stored = policies.stored_policy(db, table)
    departures = [key for key, value in asdict(policy).items() if _folded(value) != _folded(stored.get(key))]
    return Provenance(*db.whereabouts(), *origin, departures)


def _folded(value: object) -> object:
    """Return a part of a policy so that the order of its names, and their letter case, do not count."""
    if isinstance(value, Mapping):
        value = [f"{name}={[*map(str, edges)]}" for name, edges in value.items()]
    items = value if isinstance(value, list | tuple) else [] if value is None else [value]
    return sorted(str(item).casefold() for item in items)


def resolved(source: Relation, request: Request, stored: dict[str, Any]) -> Plan:
    """Return the request laid over a given policy, checked against the source's columns."""
    policy, settings, warnings = request.resolve(stored, source.name)
    return Plan(checked_policy(policy, source, draft=request.only_audit), settings, warnings, stored)
