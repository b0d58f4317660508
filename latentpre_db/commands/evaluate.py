"""`evaluate`: what a repair costs in accuracy and gains in fairness, beside the alternatives."""

import shlex
from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import product
from os import PathLike
from typing import Any

from latentpre_db.arguments import plain_argument
from latentpre_db.commands.steps.folds import read_table
from latentpre_db.commands.steps.levels import check_label
from latentpre_db.commands.steps.plan import provenance, read_request, settle
from latentpre_db.commands.steps.recording import record_evaluation
from latentpre_db.commands.steps.source import column_warnings, require_rows, unused_weight_warnings
from latentpre_db.errors import InputError, needs_extra
from latentpre_db.evaluation.protocol import FOR_AMOUNTS, METHODS, REFERENCES, Protocol
from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.postgres import rules
from latentpre_db.postgres.catalog import installation
from latentpre_db.postgres.catalog.installation import Access
from latentpre_db.postgres.conditions import selection_of
from latentpre_db.postgres.connection import Connectable, connect
from latentpre_db.postgres.counting.probes.persons import find_person
from latentpre_db.postgres.counting.raw.raw_counts import count_raw
from latentpre_db.postgres.counting.score_counts import count_label
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import Relation, checked_key, describe_source
from latentpre_db.postgres.drawing import evaluation_rows
from latentpre_db.postgres.drawing.amounts import label_bins
from latentpre_db.postgres.names import existing_name
from latentpre_db.postgres.probabilities import with_probabilities
from latentpre_db.postgres.selecting import select
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.progress import Stopwatch
from latentpre_db.report.files import flag_words, with_report
from latentpre_db.request import SETTING_KEYS
from latentpre_db.results import EvaluationResult
from latentpre_db.selection import Only, check_only

with needs_extra("evaluate"):
    from latentpre_db.commands.steps.comparing import compare, yardstick_for


def evaluate(
    connection: Connectable,
    table: str,
    *,
    only: Only = None,
    allow_row_security: bool = False,
    report: str | PathLike[str] | None = None,
    **options: Any,
) -> EvaluationResult:
    """Cross-validate classifiers that are trained on each method's version of the training fold.

    The rows of the role columns are read into Python. The result is recorded in the history, if there is one
    that this role can use and the transaction is not the caller's.

    Args:
        connection: A connection string, a psycopg connection, or a SQLAlchemy engine or connection. None reads
            DATABASE_URL.
        table: The table or view to evaluate, as SQL would name it.
        only: Use just the rows with these values, as `{"split": "train"}` or `"split=train"`. A list of values means
            any of them.
        allow_row_security: Go on even if row security hides some of the table's rows from this role.
        report: An HTML file to write the results to.
        **options: The roles and settings of `repair`, and the keywords below. A list, a range or a NumPy array of
            values for a setting makes a sweep, with a result for each combination and each method that it bears on.

    Keyword Args:
        methods: The methods to compare. By default, all of them.
        models: The classifiers to train: "rf" (a random forest), "mlp" (a neural network), "gbt" (boosted
            trees), and any scikit-learn classifier or pipeline with `predict_proba`. By default, the first two.
        folds: How many folds the cross-validation has (5).
        first_folds: Run only this many of the folds.
        protocol: "default", or "paper" to code the columns and the strata as the paper's authors do.
        trees: How many trees the forest has (50).
        depth: How deep they grow (9).
        mlp_alpha: The network's L2 penalty (1.0).
        without_sensitive: Hide the sensitive columns from the classifiers.
        max_rows: A table with more labelled rows is sampled (200,000).
        budget: The seconds that each Capuchin or OTClean baseline may take over all folds (600).

    Returns:
        The AUC, ROD, gap and impact ratio of each method and model, as a data frame in `results`. A method that did
        not finish, or that left too little to train on, has none, and its `unfinished` says why.

    Raises:
        InputError: The table, the policy or an option is wrong.
        LatentPreError: Anything else failed, such as the connection.

    Example:
        Compare three numbers of latent states, with the table's stored policy::

            result = evaluate(dsn, "loans", methods=["latentpre"], models=["rf"], latent_states=[1, 2, 4])
            print(result.results[["sweep", "auc", "rod"]])
    """
    check_only(only)
    options = plain_argument(options)
    if options.get("method") is not None:
        raise InputError(
            "bad_argument", 'evaluate compares several methods; give methods=["relabel"] in place of method="relabel"'
        )
    given = {part.name: options.pop(part.name, None) for part in fields(Protocol)}
    asked = Protocol(**{name: value for name, value in given.items() if value is not None})
    swept = {key: options[key] for key in SETTING_KEYS if isinstance(options.get(key), list | tuple | range)}
    variants = [dict(zip(swept, values, strict=True)) for values in product(*swept.values())]
    requests = [read_request({**options, **variant}) for variant in variants]
    if not requests:
        raise InputError("bad_argument", "a setting has an empty list of values; give it one or more")

    def work() -> EvaluationResult:
        with connect(connection) as db:
            return record_evaluation(db, *measure(db), private=bool(allow_row_security))

    def measure(db: Database) -> tuple[Relation, Access, EvaluationResult]:
        stopwatch = Stopwatch()
        with db.transaction(keep=False), db.heavy_work(), rules.loaded(db):
            with stopwatch.stage("read"):
                source = describe_source(db, existing_name(db, table), allow_row_security=allow_row_security)
                source = select(db, source, only)
                plan = settle(db, source, requests[0], access := installation.access(db))
                origin = provenance(db, source.name, plan.policy, access)
                policy, key = plan.policy, checked_key(db, source, plan.policy.key)
                space, total = evaluation_rows.numbered(
                    Workspace(db, with_probabilities(db, source, policy), source.name.schema),
                    policy,
                    key,
                    asked.max_rows,
                )
                raw = count_raw(space, space.source.name, policy.counted, policy.label)
                require_rows(replace(raw, space=replace(space, source=source)))
                coded = count_label(raw, policy, plan.settings)
                check_label(coded, policy)
                if "cluster" not in requests[0].values and not policy.cluster:
                    _require_single_rows(find_person(db, source, policy, continuous=coded.continuous))
                protocol = _for_amounts(asked, policy) if coded.continuous else asked
                if coded.continuous:
                    coded = replace(coded, codings=coded.codings | {policy.label: label_bins(raw, coded)})
                else:
                    _check_classes(coded.codings[policy.label].counts, policy, protocol)
                data = read_table(space, coded, policy, exact_strata=protocol.protocol == "paper")
                yardstick, outcome = yardstick_for(data, coded, protocol)
            warnings = plan.warnings + column_warnings(coded, policy)
            warnings += unused_weight_warnings(source, policy, "to evaluate reweigh, name the source and that method")
            if total > raw.rows:
                warnings.append(
                    Notice(
                        "sampled", f"the evaluation uses a sample of {raw.rows:,} of the {total:,} rows (--max-rows)"
                    )
                )
            if options.get("strength") is not None and not {"relabel", "reweigh"} & set(protocol.methods):
                warnings.append(
                    Notice(
                        "idle_flag", "--strength has no effect on these methods; add relabel or reweigh to --methods"
                    )
                )
            records = compare(data, yardstick, plan.settings, variants, protocol, stopwatch, warnings)
        return (
            source,
            access,
            EvaluationResult(
                source=str(source.name),
                rows=raw.rows,
                source_rows=total,
                policy=policy,
                settings=plan.settings,
                protocol=protocol.to_dict(),
                records=[record for record in records if record["method"] in protocol.methods],
                references=[record for record in records if record["method"] in REFERENCES],
                outcome=outcome,
                favourable=None if policy.positive is None else outcome,
                provenance=origin,
                only=selection_of(source.only),
                notices=list(dict.fromkeys(warnings)),
            ),
        )

    return with_report(
        report, ["evaluate", "--table", table, *flag_words({"--allow-row-security": allow_row_security})], work
    )


def _for_amounts(protocol: Protocol, policy: Policy) -> Protocol:
    """Of all methods, keep those that can repair an amount."""
    unfit = [name for name in protocol.methods if name not in FOR_AMOUNTS and protocol.methods != METHODS]
    if unfit := unfit + ["--protocol paper"] * (protocol.protocol == "paper"):
        raise InputError(
            "unusable_label",
            f'{unfit[0]} needs a label with classes, and "{policy.label}" is an amount; compare latentpre and relabel',
        )
    return replace(protocol, methods=[name for name in protocol.methods if name in FOR_AMOUNTS])


def _require_single_rows(person: str | None) -> None:
    if person is not None:
        raise InputError(
            "needs_cluster",
            f'rows with the same "{person}" seem to be one person, with much the same label, so a model would be '
            f"tested on people that it was trained on; give --cluster {shlex.quote(person)}, "
            "or --cluster '' if they are not",
        )


def _check_classes(counts: Sequence[int], policy: Policy, protocol: Protocol) -> None:
    if min(counts) < protocol.folds:
        raise InputError(
            "too_few_rows",
            f'the rarest value of "{policy.label}" is in {min(counts)} rows, and each of the {protocol.folds} folds '
            "needs one; lower --folds, or leave those rows out with a view",
        )
