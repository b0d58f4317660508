"""`audit --truth`: hold a model's scores or decisions against the real outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from latentpre_db.audit_results import AuditResult
from latentpre_db.errors import InputError, quoted
from latentpre_db.method.audit.error_rates import Cells, auc, errors_of
from latentpre_db.method.audit.groups.levels import Levels
from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.engine.source_counts import changed_meanwhile
from latentpre_db.postgres.counting.raw.raw_counts import count_raw
from latentpre_db.postgres.counting.truth_counts import count_truth, slice_scores, truth_values
from latentpre_db.postgres.counting.values.coding import Coding
from latentpre_db.postgres.describe import Relation
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.report.truth_wording import prediction
from latentpre_db.truth import Errors, Truth, column_and_value

_NO_AND_YES = [("false", "true"), ("0", "1"), ("-1", "1"), ("no", "yes"), ("n", "y")]
_MOST_LISTED = 5


def checked_truth(source: Relation, given: str, threshold: float | None, policy: Policy, weight: str | None) -> Truth:
    if traits := policy.sensitive_probabilities:
        raise InputError(
            "bad_argument",
            f"--truth has to know each row's group, and {quoted(traits)} has only probabilities; "
            "for the other traits' error rates, give --sensitive-probabilities ''",
        )
    asked, value = column_and_value(given, list(source.columns))
    column = source.column_for("--truth", asked)
    name = column.name
    if column.value_type != "text" and not column.numeric:
        raise InputError(
            "wrong_type", f'--truth: "{name}" has the type {column.declared}; use a view that makes it true or false'
        )
    if name in (policy.label, *policy.sensitive, weight or policy.weight):
        raise InputError(
            "bad_argument",
            f'--truth: "{name}" is the prediction, a sensitive column or the weight; name the real outcome with '
            "--truth, and the model's prediction with --score or --label",
        )
    return Truth(name, value, threshold)


def with_errors(
    audit: AuditResult, space: Workspace, codings: Mapping[str, Coding], truth: Truth, key: Sequence[str]
) -> AuditResult:
    """Add each group's figures. They have a count of their own, so a truth changes none of the audit's others."""
    policy, read, guessed = audit.policy, truth.chances is not None, truth.value is None
    columns = [*policy.sensitive, policy.label, truth.column, *filter(None, [audit.weight, policy.cluster])]
    raw = count_raw(space, space.source.name, list(dict.fromkeys(columns)), policy.label, sample_by=key)
    if not read:
        truth = _paired(truth, truth_values(raw, truth.column, _MOST_LISTED + 1), audit, codings[policy.label])
    slices = None if audit.median is None else slice_scores(raw, audit.median)
    if not read:
        truth = replace(truth, chances=slices is None or slices.chances)
    if slices and truth.threshold is None:
        truth = replace(truth, threshold=0.5 if slices.chances else slices.above_median)
    counted, codes, known = count_truth(raw, codings, policy.sensitive, truth, slices, audit.weight, policy.cluster)
    if counted.n.sum() != audit.rows:
        raise changed_meanwhile(audit.source)
    cells, entries = counted.among(known), []
    # A lender learns only how the granted loans end. Among those, every prediction is the same.
    one_sided = len(set(cells.predicted)) < len(set(counted.predicted))
    for entry in audit.entries:
        own = zip(entry.columns, entry.values, strict=True)
        member = np.all([codes[name][known] == codings[name].names().index(value) for name, value in own], axis=0)
        errors = errors_of(cells, member, chances=bool(truth.chances))
        if one_sided:
            errors = replace(errors, false_positive_rate=None, false_negative_rate=None)
            errors = errors if slices else Errors(errors.rows, errors.truth_rate)
        entries.append(replace(entry, errors=errors))
    audit = replace(audit, entries=entries, truth=truth)
    if guessed:
        _require_the_right_way_round(audit, truth, cells)
    return replace(audit, notices=audit.notices + _missing(audit, truth, counted, known))


def _paired(truth: Truth, values: list[str], audit: AuditResult, label: Coding) -> Truth:
    """Say which of the truth's values is positive and, for a label, which of its classes predicts that."""
    if len(values) != 2:
        listed = quoted(values[:_MOST_LISTED]) + " and more" * (len(values) > _MOST_LISTED)
        has = f"has only {listed}" if len(values) == 1 else f"has {listed or 'no value'}"
        raise InputError(
            "unusable_truth",
            f'the truth "{truth.column}" {has}, and error rates take exactly two values; '
            "audit a view that makes it true or false, and NULL where it is not known",
        )
    classes = [] if audit.median is not None else [str(name) for name in label.names()]
    if len(classes) > 2:
        raise InputError(
            "unusable_label",
            f'the label "{label.column}" has {len(classes)} classes, and --truth takes a label with two; '
            "audit a view that makes it true or false, or give --score",
        )
    if truth.value is None:
        value = _yes(values) or (_found(values, audit.outcome) if classes else None)
    elif (value := _found(values, truth.value)) is None:
        raise InputError(
            "no_such_value", f'--truth: "{truth.column}" never has the value "{truth.value}"; give {quoted(values)}'
        )
    if value is None:
        raise InputError(
            "ambiguous_outcome",
            f'the truth "{truth.column}" has {quoted(values)}; say which of them the model predicts, as in '
            f"--truth {truth.column}={values[-1]}",
        )
    if not classes:
        return replace(truth, value=value)
    if (decision := _yes(classes) or _found(classes, value) or audit.favourable) is None:
        raise InputError(
            "ambiguous_outcome",
            f'the label "{label.column}" has {quoted(classes)}; say with --positive which of them predicts '
            f'{truth.column} = "{value}"',
        )
    return replace(truth, value=value, decision=decision)


def _yes(values: list[str]) -> str | None:
    pairs = ((_found(values, no), _found(values, yes)) for no, yes in _NO_AND_YES)
    return next((yes for no, yes in pairs if no and yes), None)


def _found(values: list[str], wanted: str | None) -> str | None:
    code = Levels("", values).find(str(wanted))
    return None if code is None else values[code]


def _require_the_right_way_round(audit: AuditResult, truth: Truth, cells: Cells) -> None:
    """Error rates of the wrong value would look like figures. A value that the caller named is believed."""
    if (overall := auc(cells)) and overall.high < 0.5:
        raise InputError(
            "ambiguous_outcome",
            f'{prediction(audit)} predicts {truth.column} = "{truth.value}" worse than a guess, with an AUC of '
            f"{overall.value:.3f}; say which value it predicts, with --truth {truth.column}=VALUE",
        )


def _missing(audit: AuditResult, truth: Truth, cells: Cells, known: np.ndarray) -> list[Notice]:
    if known.all():
        return []
    lacking = [int(cells.n[~known & side].sum()) for side in (cells.predicted, ~cells.predicted)]
    message = (
        f'{sum(lacking):,} of {audit.rows:,} rows have no value in "{truth.column}", {lacking[0]:,} of them with '
        f"{prediction(audit)}; the figures against it are of the other rows, and need not hold for all"
    )
    return [Notice("truth_missing", message, [truth.column])]
