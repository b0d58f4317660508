"""From a fit over codes to a model over values."""

from latentpre_db.commands.steps.plan import Plan
from latentpre_db.method.latent.fit import Fit
from latentpre_db.postgres.counting.coded_counts import CodedCounts, value_pools
from latentpre_db.postgres.counting.raw_counts import RawCounts
from latentpre_db.postgres.drawing.model import Model


def model_of(fitted: Fit, raw: RawCounts, coded: CodedCounts, plan: Plan, key: tuple[str, ...]) -> Model:
    """Join a fit with the values that its codes stand for."""
    return Model(
        policy=plan.policy,
        settings=plan.settings,
        codings=coded.codings,
        steps=fitted.steps,
        pools=value_pools(raw.space.db, coded, fitted.redrawn),
        groups=fitted.groups.codes.tolist(),
        key=key,
        columns=tuple(raw.space.source.columns),
        summary=fitted.summary,
        stored_policy=plan.stored,
    )
