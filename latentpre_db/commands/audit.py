"""`audit`: measure the bias in any table or view."""

from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, Unpack

from latentpre_db.audit_results import AuditResult
from latentpre_db.commands.steps.auditing import audited_columns
from latentpre_db.commands.steps.bounds import enforce
from latentpre_db.commands.steps.error_rates import checked_truth
from latentpre_db.commands.steps.periods import audit_by
from latentpre_db.commands.steps.plan import Plan, provenance, read_request, resolved, settle
from latentpre_db.commands.steps.recording import record_audit
from latentpre_db.commands.steps.source import spelling_warnings, unused_weight_warnings
from latentpre_db.criteria import Criteria, Reference
from latentpre_db.errors import InputError
from latentpre_db.postgres.catalog import installation, outputs, policies, saved_models
from latentpre_db.postgres.catalog.installation import Access
from latentpre_db.postgres.connection import Connectable, connect
from latentpre_db.postgres.counting.score_counts import ABOVE, BELOW
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import Relation, describe_source
from latentpre_db.postgres.names import existing_name
from latentpre_db.postgres.selecting import select
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.postgres.writing import locks
from latentpre_db.report.files import flag_words, with_report
from latentpre_db.request import Options, Request
from latentpre_db.results import AuditError
from latentpre_db.selection import Only, check_only
from latentpre_db.truth import checked_threshold


def audit(
    connection: Connectable,
    table: str,
    *,
    only: Only = None,
    by: str | None = None,
    score: str | None = None,
    truth: str | None = None,
    threshold: float | None = None,
    max_odds_ratio: float | None = None,
    max_gap: float | str | None = None,
    min_impact_ratio: float | None = None,
    strict: bool = False,
    reference: Reference = None,
    allow_row_security: bool = False,
    report: str | PathLike[str] | None = None,
    **options: Unpack[Options],
) -> AuditResult:
    """Compare each sensitive group's labels with its reference's, among rows that are alike in the allowed columns.

    Args:
        connection: A DSN, None for the environment's, a psycopg 3 connection, or a SQLAlchemy engine or connection.
        table: The table or view, named as in SQL. It is only read. An audit that has a bound is recorded in the
            history, if there is one that this role can use and the transaction is not the caller's.
        only: Use just the rows with these values, as `{"split": "train"}` or `"split=train"`. A list of values means
            any of them, and a range is `"age>=18"` or `{"age": {">=": 18}}`.
        by: A column. The result's `periods` then has an audit for each of its values, or for each month of a date.
        score: A column with a model's numeric scores, to audit in place of the label. `positive` can then be "above"
            or "below": the side of the median that is favourable.
        truth: A column with the real outcome, in two values. Each group then has the error rates, AUC and calibration
            of the score, or of a label with two classes. "COLUMN=VALUE" names the value that they predict, which is
            otherwise true, 1 or yes.
        threshold: For the error rates, a score of this or more predicts it. By default 0.5 if all scores lie between
            0 and 1, and else the first above the median.
        max_odds_ratio: Raise if a group's odds ratio is clearly beyond this or its inverse, as a whole or in
            a segment, or if the audit cannot judge a large group.
        max_gap: The same for a score or a continuous label: a gap in its units, or as a percentage such as "5%". It
            holds for each fifth of the range too.
        min_impact_ratio: Raise if a group's rate of the favourable outcome is under this share of the
            highest group's.
        strict: Whether each group with 2% of the rows must also be clearly within that bound.
        reference: The group to compare with in each sensitive column, as `{"gender": "male"}` or `"gender=male"`.
            By default it is the largest.
        allow_row_security: Whether to go on although row-level security may hide rows.
        report: An HTML file to write for reviewers.
        **options: Roles and settings, as for `repair`. An output is audited with those that it was repaired with,
            and one of "reweigh" with its own weights unless `weight` names others.
            No column has to be allowed, and then none is held equal.

    Returns:
        Each group's rates, odds ratios, verdict and impact ratio, and the segments that differ.

    Raises:
        InputError: The policy or the input is wrong.
        AuditError: The table misses a bound.
        LatentPreError: Anything else failed.

    Example:
        >>> audit(dsn, "loans_repaired", max_odds_ratio=1.25).groups[["values", "odds_ratio", "low", "high"]]
    """
    request = replace(read_request(options), only_audit=True)
    check_only(only)
    criteria = Criteria.of(max_odds_ratio, min_impact_ratio, strict, reference, max_gap)
    if by is not None:
        _check_name("by", by)
    if truth is not None:
        _check_name("truth", truth)
    threshold = checked_threshold(threshold, truth, score)
    flags = flag_words({"--truth": truth, "--threshold": threshold})
    flags += flag_words({"--by": by, "--allow-row-security": bool(allow_row_security)})
    if score is not None:
        request = _for_scores(request, score, options.get("positive"))
        flags += flag_words({"--score": score, "--positive": request.values["positive"]})
    call = ["audit", "--table", table, *flags, *criteria.flags]
    return with_report(
        report,
        call,
        lambda: _audit(connection, table, only, by, request, criteria, truth, threshold, allow_row_security),
    )


def _audit(
    connection: Connectable,
    table: str,
    only: Only,
    by: str | None,
    request: Request,
    criteria: Criteria,
    truth: str | None,
    threshold: float | None,
    allow_row_security: bool,
) -> AuditResult:
    with connect(connection) as db:
        with db.transaction(keep=False):
            name = existing_name(db, table)
        with db.transaction(keep=False):
            locks.hold_still(db, name)
            access = installation.access(db)
            with db.heavy_work():
                source = select(db, describe_source(db, name, allow_row_security=allow_row_security), only)
                if request.of_scores:
                    _require_numbers(source, request.values["label"])
                entry = _entry(db, source, access)
                plan, newer = _plans(db, source, request, access, entry)
                own = "weight" not in request.values and not request.of_scores
                weight = _own_weight(source, entry) if entry and own else None
                warnings = plan.warnings + spelling_warnings(
                    db, source, plan.policy.read_for(audited_columns(plan.policy))
                )
                if not (weight or request.of_scores):
                    warnings += unused_weight_warnings(source, plan.policy, "if those are weights, give --weight {}")
                space = Workspace(db, source, name.schema)
                key = source.primary_key if all(source.columns[c].value_type for c in source.primary_key) else ()
                real = None if truth is None else checked_truth(source, truth, threshold, plan.policy, weight)
                run = partial(audit_by, space, by, key=key, of_scores=request.of_scores, weight=weight, truth=real)
                result = run(plan.policy, plan.settings, criteria)
                owner = entry.source if entry and not policies.stored_policy(db, name) else name
                origin = provenance(db, owner, plan.policy, access)
                if entry:
                    origin = replace(origin, method=entry.method, model_run=entry.models[0].run)
                result = replace(result, notices=warnings + result.notices, provenance=origin)
                under = ""
                if newer is not None and criteria.bounds and not result.failures:
                    stored = resolved(source, request, newer)
                    again = run(stored.policy, stored.settings, criteria.for_columns(stored.policy.sensitive))
                    if again.failures:
                        result = replace(again, notices=warnings, provenance=origin)
                        under = " under the policy that is stored now"
        recorded = partial(record_audit, db, source, access, result, private=bool(allow_row_security))
        try:
            enforce(result, under)
        except AuditError as error:
            error.audit = recorded(error)
            error.run = error.audit.provenance.run
            raise
        return recorded(None)


def _for_scores(request: Request, score: object, positive: object) -> Request:
    """Return the request with the score in the label's place. A policy's `positive` is about its own label."""
    _check_name("score", score)
    if positive not in (None, ABOVE, BELOW):
        raise InputError(
            "bad_argument",
            f'--positive is "{positive}"; with --score, give {ABOVE} or {BELOW}, for a side of the median',
        )
    return replace(request, values=request.values | {"label": score, "positive": positive}, of_scores=True)


def _check_name(what: str, name: object) -> None:
    if not isinstance(name, str) or not name:
        raise InputError("bad_argument", f"--{what} is {name!r}; give the name of one column")


def _require_numbers(source: Relation, score: str) -> None:
    if not (column := source.column_for("--score", score)).numeric:
        raise InputError(
            "wrong_type",
            f'the score "{column.name}" has the type {column.declared}, which is not numeric; '
            "give a column of numbers, or audit decisions with --label in place of --score",
        )


def _own_weight(source: Relation, entry: outputs.Entry) -> str | None:
    if entry.weight_column and entry.weight_column not in source.columns:
        raise InputError(
            "no_such_column",
            f'{source.name} has lost "{entry.weight_column}", its column of weights; name the column that has them now '
            "with --weight, or run `latentpre-db apply` to write them again",
        )
    return entry.weight_column


def _entry(db: Database, source: Relation, access: Access) -> outputs.Entry | None:
    """Return the catalog's entry for the table, if it is an output."""
    entries = outputs.everyones(db) if access.readable else []
    entries = [entry for entry in entries if entry.exists and entry.output == source.name]
    return (outputs.find(db, source.name) or entries[0]) if entries else None


def _plans(
    db: Database, source: Relation, request: Request, access: Access, entry: outputs.Entry | None
) -> tuple[Plan, dict[str, Any] | None]:
    """Return the plan, and the policy that an output's source has been given since the fit, if any.

    An output that has no stored policy of its own is audited with its model's. Another role's model cannot be read, so
    its output is audited with its source's stored policy.
    """
    if entry is None or policies.stored_policy(db, source.name):
        return settle(db, source, request, access), None
    stored = policies.stored_policy(db, entry.source)
    if not entry.mine:
        return resolved(source, request, stored), None
    model = saved_models.description(db, entry.models[0])
    plan = resolved(source, request, {**model["policy"], "bins": model["settings"]["bins"]})
    if change := policies.change_since(db, entry.source, model):
        return replace(plan, warnings=[*plan.warnings, change]), stored
    return plan, None
