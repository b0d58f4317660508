"""`policy set`, `policy show` and `policy drop`."""

from dataclasses import asdict
from typing import Any, Unpack

from latentpre_db.commands.steps.plan import read_request, settle
from latentpre_db.errors import InputError
from latentpre_db.notices import notice_keys
from latentpre_db.postgres.catalog import installation, policies
from latentpre_db.postgres.connection import Connectable, connect
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import describe_source
from latentpre_db.postgres.names import TableName, existing_name, target_name
from latentpre_db.request import POLICY_KEYS, SETTING_KEYS, Options


def set_policy(connection: Connectable, table: str, **options: Unpack[Options]) -> dict[str, Any]:
    """Store roles and settings for a table, over those that it has."""
    request = read_request(options)
    with connect(connection) as db, db.transaction(snapshot=False):
        name = existing_name(db, table)
        applied = installation.require(db)
        source = describe_source(db, name, allow_row_security=True)
        plan = settle(db, source, request, installation.access(db))
        given = request.over(policies.stored_policy(db, source.name))
        settings = {key: value for key, value in asdict(plan.settings).items() if key in given}
        policies.store_policy(db, source.name, plan.policy, settings)
        warnings = plan.warnings + (installation.subscriber_warnings(db) if applied else [])
        return {**_shown(db, source.name), "installed": applied, **notice_keys(warnings)}


def show_policy(connection: Connectable, table: str) -> dict[str, Any]:
    with connect(connection) as db, db.transaction(keep=False):
        name = target_name(db, table)
        if not installation.in_use(db) or not policies.stored_policy(db, name):
            raise _no_policy(db, table)
        return _shown(db, name)


def drop_policy(connection: Connectable, table: str) -> dict[str, Any]:
    with connect(connection) as db, db.transaction(snapshot=False):
        name = target_name(db, table)
        if not installation.in_use(db) or not policies.remove_policy(db, name):
            raise _no_policy(db, table)
        return {"source": str(name)}


def _shown(db: Database, name: TableName) -> dict[str, Any]:
    stored = policies.stored_policy(db, name)
    order = dict.fromkeys([*POLICY_KEYS, *SETTING_KEYS, *stored])
    return {"source": str(name), "policy": {key: stored[key] for key in order if key in stored}}


def _no_policy(db: Database, table: str) -> InputError:
    name = existing_name(db, table)
    return InputError(
        "no_policy", f"{name} has no stored policy that this role can see; store one with `latentpre-db policy set`"
    )
