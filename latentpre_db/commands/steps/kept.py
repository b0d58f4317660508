"""What an output keeps from run to run until it is changed: its selection, its method and strength, and its bounds."""

from dataclasses import dataclass, replace
from typing import Any

from latentpre_db.criteria import Criteria
from latentpre_db.errors import InputError
from latentpre_db.policy import Policy
from latentpre_db.postgres.catalog import outputs, policies, saved_models
from latentpre_db.postgres.catalog.installation import Access
from latentpre_db.postgres.conditions import Condition
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import Relation
from latentpre_db.postgres.names import TableName
from latentpre_db.postgres.selecting import select
from latentpre_db.postgres.writing.targets import Target
from latentpre_db.request import Request
from latentpre_db.selection import Only, asks_for_all
from latentpre_db.settings import Settings


@dataclass(frozen=True)
class Bounds:
    """The bounds that a call gives, or those that hold for its run."""

    criteria: Criteria
    max_drift: float | None = None
    lifted: bool = False
    """Whether --no-bound was given."""

    @property
    def stored(self) -> dict[str, Any]:
        more = {"reference": list(self.criteria.reference) or None, "max_drift": self.max_drift}
        return self.criteria.bounds | {name: value for name, value in more.items() if value is not None}


@dataclass(frozen=True)
class Kept:
    model: dict[str, Any]
    """The description of the output's model. It is empty for a new output."""
    stored_bounds: dict[str, Any]

    def rows(self, db: Database, source: Relation, only: Only) -> Relation:
        """Return the source with the rows that the call selects, or else with those that the output has had."""
        if (asked := select(db, source, only)).only or asks_for_all(only):
            return asked
        conditions = [Condition(**condition) for condition in self.model.get("only", ())]
        for name, kind in ((condition.column, condition.value_type) for condition in conditions):
            if name not in source.columns or source.columns[name].value_type != kind:
                raise InputError(
                    "model_misfit",
                    f'the output selects its rows by "{name}", which is gone or has another type; '
                    "give --only anew, or --only all",
                )
        return replace(source, only=conditions)

    def request(self, db: Database, request: Request, source: TableName) -> Request:
        """Lay the request over the output's method and strength, unless the stored policy has changed them since."""
        if not self.model or request.values.get("as_printed"):
            return request
        now, then = policies.stored_policy(db, source), self.model["stored_policy"] or {}
        settings = self.model["settings"]
        kept = {
            key: settings[key] for key in ("method", "strength") if key in settings and now.get(key) == then.get(key)
        }
        return replace(request, values=kept | request.values)

    def bounds(self, given: Bounds, policy: Policy, settings: Settings) -> Bounds:
        """Lay the given bounds over the output's. The paper's method, as printed, has no default one."""
        kept = {} if given.lifted else dict(self.stored_bounds)
        max_drift, reference = kept.pop("max_drift", None), tuple(kept.pop("reference", ()))
        bounds: dict[str, Any] = kept | given.criteria.bounds
        own = Criteria(reference=reference).for_columns(policy.sensitive)
        criteria = replace(
            given.criteria,
            **bounds,
            reference=given.criteria.reference or own.reference,
            default_bound=not given.lifted and not (settings.as_printed and settings.method == "latent"),
        )
        return Bounds(criteria, max_drift if given.max_drift is None else given.max_drift, given.lifted)


def check_view(target: Target, settings: Settings, given: Bounds) -> None:
    """Refuse a view that would hand out new rows with their bias if the model went stale, unless it does so already."""
    had = target.entry.method if target.entry and target.entry.kind == "view" else "latent"
    if target.kind == "view" and settings.method != "latent" and had == "latent" and not given.lifted:
        raise InputError(
            "unchecked_view",
            f"{settings.method} undoes only the bias that it was fitted to, and a view shows new rows before any run "
            "can check them; write a table, or give --no-bound",
        )


def kept_by(db: Database, output: TableName, source: TableName, access: Access) -> Kept:
    """One that was dropped keeps them too, for the same source."""
    entry = outputs.find(db, output) if access.readable else None
    if entry is None or not (entry.exists or entry.source == source):
        return Kept({}, {})
    model = saved_models.description_if_there(db, entry.models[0]) if access.writable else None
    return Kept(model or {}, entry.bounds)
