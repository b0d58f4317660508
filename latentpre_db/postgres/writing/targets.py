"""Decide, before any work is done, whether an output may be written, and how. The rule is latentpre.plan_output."""

from dataclasses import dataclass
from typing import Any

from latentpre_db.errors import LatentPreError
from latentpre_db.postgres import rules
from latentpre_db.postgres.catalog import outputs
from latentpre_db.postgres.catalog.installation import Access
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.names import TableName


@dataclass(frozen=True)
class Shape:
    """What a model will make of the source's columns."""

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


def plan_output(
    db: Database,
    source: TableName,
    name: TableName,
    kind: str | None,
    access: Access,
    shape: Shape,
    *,
    replace: bool,
) -> Target:
    """Return how to write the output. One that was dropped comes back as what it was, unless `kind` says otherwise."""
    entry = outputs.find(db, name) if access.readable else None
    if entry and not entry.exists and entry.source == source:
        kind = kind or entry.kind
    recorded = entry.source == source if entry and entry.exists else None
    _check_may_write(kind, access)
    model = {"key": shape.key, "settings": {"copies": shape.copies}, "weight_column": shape.weight_column}
    plan = rules.call(
        db, "plan_output", source, list(name), kind and str(kind), {"model": model}, recorded, bool(replace)
    )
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
