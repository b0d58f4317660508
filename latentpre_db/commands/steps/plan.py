"""The policy and the settings of a command, from the call and from what is stored."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from latentpre_db.files.policy_file import read_policy_file
from latentpre_db.policy import Policy
from latentpre_db.postgres.catalog import policies
from latentpre_db.postgres.catalog.installation import Access
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import Relation, checked_policy
from latentpre_db.request import Request
from latentpre_db.settings import Settings


@dataclass(frozen=True)
class Plan:
    policy: Policy
    settings: Settings
    warnings: list[str]


def read_request(options: Mapping[str, Any]) -> Request:
    """Return what the caller asks for, with its policy file read and its settings checked."""
    return Request.of(options, read_policy_file)


def settle(db: Database, source: Relation, request: Request, access: Access) -> Plan:
    """Return the request laid over the source's stored policy, checked against its columns."""
    stored = policies.stored_policy(db, source.name) if access.readable else {}
    policy, settings, warnings = request.resolve(stored, source.name)
    return Plan(checked_policy(policy, source), settings, warnings)
