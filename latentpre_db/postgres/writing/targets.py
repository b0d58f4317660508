"""Decide, before any work is done, whether an output may be written, and how. The rule is latentpre.plan_output."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from latentpre_db.errors import LatentPreError
from latentpre_db.policy import Policy
from latentpre_db.postgres import rules
from latentpre_db.postgres.catalog import outputs
from latentpre_db.postgres.catalog.installation import Access
from latentpre_db.postgres.conditions import condition_sql
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import Relation
from latentpre_db.postgres.names import TableName


@dataclass(frozen=True)
class Shape:
    """What is known of a model before its fit."""

    policy: Policy
    key: tuple[str, ...]
    copies: int
    weight_column: str | None


@dataclass(frozen=True)
class Target:
    name: TableName
    plan: dict[str, Any]
    entry: outputs.Entry | None

    @property
    def kind(self) -> str:
        return str(self.plan["kind"])

    @property
    def in_place(self) -> bool:
        """Whether the existing relation stays, with its grants, indexes and dependents."""
        return bool(self.plan["in_place"])

    @property
    def columns(self) -> list[str]:
        return list(self.plan["columns"])

    @property
    def left_out(self) -> list[str]:
        """The source's columns that the output does not get."""
        return list(self.plan["left_out"])


def plan_output(
    db: Database,
    source: Relation,
    name: TableName,
    kind: str | None,
    access: Access,
    shape: Shape,
    *,
    keep: Sequence[str],
    replace: bool,
) -> Target:
    """Return how to write the output. One that was dropped comes back as what it was, unless `kind` says otherwise."""
    entry = outputs.find(db, name) if access.readable else None
    if entry and not entry.exists and entry.source == source.name:
        kind = kind or entry.kind
    recorded = entry.source == source.name if entry and entry.exists else None
    _check_may_write(kind, access)
    saved = {
        "model": {**asdict(shape), "settings": {"copies": shape.copies}},
        "draw": {"only": db.text(condition_sql(source.only)), "shard_key": source.shard_key},
    }
    # A frame sends only the columns that its way back needs.
    keep = list(source.columns) if db.scratch else keep
    written = entry.written if entry and recorded else None
    arguments = source.name, list(name), kind and str(kind), saved, recorded, written, list(keep), bool(replace)
    plan = rules.call(db, "plan_output", *arguments)
    _check_may_write(plan["kind"], access)
    return Target(name, plan, entry)


def is_marked(db: Database, name: TableName) -> bool:
    """Return whether a relation has the comment that every output is given."""
    return bool(rules.call(db, "is_marked", name))


def _check_may_write(kind: str | None, access: Access) -> None:
    if kind == "view" and not access.writable:
        raise LatentPreError(
            "no_privilege", f"a view needs a saved model, and this role cannot save one; {access.remedy}"
        )
