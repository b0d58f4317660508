"""Fit by the chosen method, and go from that fit over codes to a model over values."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from latentpre_db.commands.steps.auditing import sampled_by
from latentpre_db.commands.steps.plan import Plan
from latentpre_db.commands.steps.threads import one_thread
from latentpre_db.errors import InputError, quoted
from latentpre_db.method.amounts.fit import AmountFit, check_method, fit_amounts
from latentpre_db.method.audit.gaps.values import Values
from latentpre_db.method.balance.fit import check_two_classes, fit_balance
from latentpre_db.method.draws import Fit
from latentpre_db.method.latent.fit import LatentFit, fit_latent
from latentpre_db.method.latent.structure import find_structure
from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.postgres.conditions import selection_of
from latentpre_db.postgres.counting.coded_counts import CodedCounts, value_pools
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.counting.values.coding import for_the_server
from latentpre_db.postgres.describe import Relation
from latentpre_db.postgres.drawing.amounts import Points, decimals_of, label_bins
from latentpre_db.postgres.drawing.model import Model
from latentpre_db.progress import Stopwatch
from latentpre_db.settings import Settings

ROWS_FOR_SQUARES = 500_000
"""From this many rows on, a SHA-256 for each takes long enough to be worth avoiding where the key allows it."""

_WEIGHT = "weight"
_VALUES_SHOWN = 5
_LATENT_ALONE = [
    "preset",
    "latent_states",
    "max_iterations",
    "tolerance",
    "max_conditioning",
    "significance",
    "min_stratum",
    "proxy_correction",
]


def sample_key(key: Sequence[str], policy: Policy, settings: Settings) -> Sequence[str] | None:
    """Return what a fit samples a large table by, or None if it needs every row, as the paper's method does."""
    needs_all = settings.method == "latent" and not (settings.proxy_correction and settings.min_stratum > 1)
    return None if needs_all else sampled_by(key, policy)


def check_probabilities(policy: Policy, settings: Settings) -> None:
    """The other methods would undo only what the probabilities show of a bias, and the audit would then see none."""
    if policy.sensitive_probabilities and settings.method != "latent":
        raise InputError(
            "bad_argument",
            f"--method {settings.method} has to know each row's group, and {quoted(policy.sensitive_probabilities)} "
            "has only probabilities; use --method latent",
        )


@one_thread()
def fit(coded: CodedCounts, plan: Plan, stopwatch: Stopwatch) -> Fit:
    counts, policy, settings = coded.counts, plan.policy, plan.settings
    if coded.scores:
        check_method(policy, settings)
        with stopwatch.stage("estimate" if settings.method == "latent" else "balance"):
            values = Values.of(counts, policy, [*policy.inadmissible, *policy.fair_columns], coded.scores.grid)
            return fit_amounts(counts, values, policy, settings)
    if settings.method == "latent":
        structure = find_structure(counts, policy, settings, stopwatch, coded.codings)
        with stopwatch.stage("estimate"):
            return fit_latent(structure, policy, settings)
    check_two_classes(counts.sizes[policy.label], policy, settings.method)
    with stopwatch.stage("balance"):
        return fit_balance(counts, policy, settings)


def idle_flag_warnings(given: Mapping[str, object], method: str, *, continuous: bool) -> list[Notice]:
    """Warn of the settings that a call names, and that its method does not have."""
    idle, other = (["strength"], "relabel or reweigh") if method == "latent" else (_LATENT_ALONE, "latent")
    reasons = dict.fromkeys(idle, f"with --method {method}; it is for --method {other}")
    if continuous:
        reasons |= {name: "on an amount; it is for classes" for name in _LATENT_ALONE if name != "latent_states"}
    return [
        Notice("idle_flag", f"--{name.replace('_', '-')} has no effect {reason}")
        for name, reason in reasons.items()
        if given.get(name) is not None
    ]


def weight_column(source: Relation, settings: Settings) -> str | None:
    """Return the name of the column that the output gains for its weights, if it has any."""
    name = _WEIGHT
    while name in source.columns:
        name += "_"
    return name if settings.method == "reweigh" else None


def weight_warnings(model: Model) -> list[Notice]:
    if model.weight_column in (None, _WEIGHT):
        return []
    return [
        Notice(
            "weight_renamed",
            f'the source has a column "{_WEIGHT}" of its own, '
            f'so the weights to train with are in "{model.weight_column}"',
            [_WEIGHT],
        )
    ]


def model_of(fitted: Fit, raw: RawCounts, coded: CodedCounts, plan: Plan, key: tuple[str, ...]) -> Model:
    """Join a fit with the values that its codes stand for."""
    source = raw.space.source
    whole_number_key = [source.columns[name].value_type for name in key] == ["int8"]
    codings, points = coded.codings, None
    if isinstance(fitted, AmountFit):
        codings, points = (
            codings | {raw.label: label_bins(raw, coded)},
            Points(fitted.points, decimals_of(raw, coded)),
        )
    return Model(
        policy=plan.policy,
        settings=plan.settings,
        codings=codings,
        steps=for_the_server(fitted.steps, coded.codings, plan.policy, unseen=True),
        pools={raw.label: []} if points else value_pools(raw.space.db, coded, fitted.redrawn),
        groups=fitted.groups.codes.tolist(),
        key=key,
        columns=tuple(source.columns),
        summary=fitted.summary,
        stored_policy=plan.stored,
        hashes_by_squares=whole_number_key and raw.rows >= ROWS_FOR_SQUARES,
        weight_column=weight_column(source, plan.settings),
        only=source.only,
        fitted_on=selection_of(source.only),
        points=points,
    )


def diagnostics(fitted: Fit, coded: CodedCounts) -> dict[str, Any]:
    """Return what the result tells of a latent attribute."""
    if not isinstance(fitted, LatentFit):
        return {}
    prior = fitted.estimate.parameters.prior
    states: list[dict[str, Any]] = [{"share": float(share), "columns": {}} for share in prior]
    for column, shares in fitted.profiles.items():
        names = coded.codings[column].names()
        for state, row in zip(states, shares, strict=True):
            common = np.argsort(-row, kind="stable")[:_VALUES_SHOWN]
            state["columns"][column] = [{"value": names[code], "share": float(row[code])} for code in common]
    return {
        "fixed_labels": fitted.fixed_labels,
        "identification": [{**asdict(found), "redrawn": found.column in fitted.redrawn} for found in fitted.findings],
        "latent_checks": [{**asdict(check), "independent": check.independent} for check in fitted.latent_checks],
        "log_likelihood": fitted.estimate.trace,
        "states": states,
    }
