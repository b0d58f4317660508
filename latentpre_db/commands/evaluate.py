"""`evaluate`: what a repair costs in accuracy and gains in fairness, beside the alternatives."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import product
from os import PathLike
from typing import Any

import numpy as np

from latentpre_db import limits
from latentpre_db.arguments import plain_argument
from latentpre_db.commands.steps.auditing import check_label
from latentpre_db.commands.steps.folds import EvaluationRows, read_table
from latentpre_db.commands.steps.plan import read_request, settle
from latentpre_db.commands.steps.source import column_warnings, require_rows
from latentpre_db.errors import InputError, needs_extra
from latentpre_db.evaluation.dataset import Split
from latentpre_db.evaluation.protocol import Protocol
from latentpre_db.policy import Policy
from latentpre_db.postgres import rules
from latentpre_db.postgres.catalog import installation
from latentpre_db.postgres.connection import Connectable, connect
from latentpre_db.postgres.counting.coded_counts import count_coded
from latentpre_db.postgres.counting.raw_counts import count_raw
from latentpre_db.postgres.describe import checked_key, describe_source
from latentpre_db.postgres.drawing import evaluation_rows
from latentpre_db.postgres.names import existing_name
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.progress import Stopwatch, advance
from latentpre_db.records import Record
from latentpre_db.report.files import flag_words, with_report
from latentpre_db.request import SETTING_KEYS
from latentpre_db.results import EvaluationResult
from latentpre_db.settings import Settings, size_in_bytes

with needs_extra("evaluate"):
    from latentpre_db.evaluation import capuchin, otclean
    from latentpre_db.evaluation.budget import Baseline, within_budget
    from latentpre_db.evaluation.scoring import Fold, make_folds, score

_REFERENCES = ("original", "dropped")
_BASELINES: dict[str, Baseline] = {
    "cap-mf": capuchin.by_factorisation,
    "cap-ms": capuchin.by_max_sat,
    "otclean": otclean.training_rows,
    "otclean-rt": otclean.all_rows,
}


@dataclass
class _Prepared:
    """One method's version of every fold, or why there is none."""

    splits: list[Split] | str
    fits: list[Record] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def evaluate(
    connection: Connectable,
    table: str,
    *,
    allow_row_security: bool = False,
    report: str | PathLike[str] | None = None,
    **options: Any,
) -> EvaluationResult:
    """Cross-validate classifiers that are trained on each method's version of the training fold.

    The rows of the role columns are read into Python. Nothing lasting is written to the database.

    Args:
        connection: A connection string, a psycopg connection, or a SQLAlchemy engine or connection. None reads
            DATABASE_URL.
        table: The table or view to evaluate, as SQL would name it.
        allow_row_security: Go on even if row security hides some of the table's rows from this role.
        report: An HTML file to write the results to.
        **options: The roles and settings of `repair`, and the keywords below. A list, a range or a NumPy array of
            values for a setting makes a sweep, with one `latentpre` result for each combination.

    Keyword Args:
        methods: The methods to compare. By default, all of them.
        models: The classifiers to train: "rf" (a random forest), "mlp" (a neural network) or, by default, both.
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
        The AUC and ROD of each method and model, as a data frame in `results`. A method that did not finish, or that
        left too little to train on, has neither, and its `unfinished` says why.

    Raises:
        InputError: The table, the policy or an option is wrong.
        LatentPreError: Anything else failed, such as the connection.

    Example:
        Compare three numbers of latent states, with the table's stored policy::

            result = evaluate(dsn, "loans", methods=["latentpre"], models=["rf"], latent_states=[1, 2, 4])
            print(result.results[["sweep", "auc", "rod"]])
    """
    options = plain_argument(options)
    given = {part.name: options.pop(part.name, None) for part in fields(Protocol)}
    protocol = Protocol(**{name: value for name, value in given.items() if value is not None})
    swept = {key: options[key] for key in SETTING_KEYS if isinstance(options.get(key), list | tuple | range)}
    variants = [dict(zip(swept, values, strict=True)) for values in product(*swept.values())]
    requests = [read_request({**options, **variant}) for variant in variants]
    if not requests:
        raise InputError("a setting has an empty list of values; give it one or more")

    def work() -> EvaluationResult:
        stopwatch = Stopwatch()
        with connect(connection) as db, db.transaction(keep=False), db.heavy_work(), rules.loaded(db):
            with stopwatch.stage("read"):
                source = describe_source(db, existing_name(db, table), allow_row_security=allow_row_security)
                plan = settle(db, source, requests[0], installation.access(db))
                policy, key = plan.policy, checked_key(db, source, plan.policy.key)
                space, total = evaluation_rows.numbered(
                    Workspace(db, source, source.name.schema), policy, key, protocol.max_rows
                )
                raw = count_raw(space, space.source.name, policy.columns, policy.label)
                require_rows(replace(raw, space=replace(space, source=source)))
                coded = count_coded(raw, policy, plan.settings)
                check_label(coded, policy)
                _check_classes(coded.codings[policy.label].counts, policy, protocol)
                data = read_table(space, coded, policy, exact_strata=protocol.protocol == "paper")
            warnings = plan.warnings + column_warnings(coded, policy)
            if total > raw.rows:
                warnings.append(f"the evaluation uses a sample of {raw.rows:,} of the {total:,} rows (--max-rows)")
            records = list(_compare(data, plan.settings, variants, protocol, stopwatch, warnings))
        _judge(records)
        return EvaluationResult(
            source=str(source.name),
            rows=raw.rows,
            source_rows=total,
            policy=policy,
            settings=plan.settings,
            protocol=asdict(protocol),
            records=[record for record in records if record["method"] in protocol.methods],
            references=[record for record in records if record["method"] in _REFERENCES],
            warnings=list(dict.fromkeys(warnings)),
        )

    return with_report(
        report, ["evaluate", "--table", table, *flag_words({"--allow-row-security": allow_row_security})], work
    )


def _compare(
    table: EvaluationRows,
    settings: Settings,
    variants: Sequence[Record],
    protocol: Protocol,
    stopwatch: Stopwatch,
    warnings: list[str],
) -> Iterator[Record]:
    """Yield a record for each method and model. The references always run, since validity is judged against them."""
    folds = make_folds(table.data.rows[:, -1], protocol)
    for method in dict.fromkeys([*_REFERENCES, *protocol.methods]):
        for variant in variants if method == "latentpre" else [{}]:
            start = time.perf_counter()
            with stopwatch.stage(method):
                prepared = _prepare(table, method, folds, replace(settings, **variant), protocol)
            _check_training_rows(prepared, folds, len(table.data.codes[-1]))
            common = {"method": method, "sweep": variant, "seconds": time.perf_counter() - start, "fits": prepared.fits}
            warnings += [f"{method}: {warning}" for warning in prepared.warnings]
            for model in protocol.models:
                with stopwatch.stage(f"{method}: train {model}"):
                    yield {**common, "model": model, **_scores(table, folds, prepared.splits, method, model, protocol)}


def _prepare(
    table: EvaluationRows, method: str, folds: Sequence[Fold], settings: Settings, protocol: Protocol
) -> _Prepared:
    splits = [Split(table.data.rows[fold.train], table.data.rows[fold.test]) for fold in folds]
    if method in _REFERENCES:
        return _Prepared(splits)
    if method in _BASELINES:
        memory = size_in_bytes(settings.memory_limit)
        made = within_budget(_BASELINES[method], table.data, splits, settings.seed, protocol.budget, memory)
        return _Prepared(made, warnings=[made] if isinstance(made, str) else [])
    if method == "no-latent":
        settings = replace(settings, latent_states=1, proxy_correction=False, max_conditioning=0)
    prepared = _Prepared(splits)
    for number, fold in enumerate(folds):
        train, fitted = table.repaired(fold.train, settings)
        splits[number] = replace(splits[number], train=train)
        prepared.fits.append({**fitted.summary, "latent_checks": [asdict(check) for check in fitted.latent_checks]})
        prepared.warnings += fitted.warnings
    return prepared


def _check_training_rows(prepared: _Prepared, folds: Sequence[Fold], classes: int) -> None:
    """Mark the method as failed if it left a fold with nothing to learn from, and warn if it lost a class."""
    if isinstance(prepared.splits, str):
        return
    for number, (fold, split) in enumerate(zip(folds, prepared.splits, strict=True), 1):
        rows, left = len(split.train), len(np.unique(split.train[:, -1]))
        if rows < min(limits.MIN_ROWS, len(fold.train) / 2):
            prepared.splits = f"failed: it left {rows} of the {len(fold.train):,} training rows of fold {number}"
        elif left < 2:
            prepared.splits = f"failed: it left only one class of the label in the training rows of fold {number}"
        if isinstance(prepared.splits, str):
            prepared.warnings.append(prepared.splits)
            return
        if left < classes:
            prepared.warnings.append(
                f"it left {left} of the {classes} classes in a fold; the others are never predicted"
            )


def _scores(
    table: EvaluationRows, folds: Sequence[Fold], splits: list[Split] | str, method: str, model: str, protocol: Protocol
) -> Record:
    if isinstance(splits, str):
        return {"auc": None, "rod": None, "auc_folds": [], "rod_folds": [], "unfinished": splits}
    policy = table.data.policy
    features = policy.fair_columns if method == "dropped" else policy.features
    if protocol.without_sensitive or method.startswith("otclean"):
        features = tuple(name for name in features if name not in policy.sensitive)
    pairs = []
    for fold, split in zip(folds, splits, strict=True):
        pairs.append(
            score(table.data, split, features, model, protocol, table.group[fold.test], table.stratum[fold.test])
        )
        advance(len(pairs), len(folds))
    aucs, rods = [auc for auc, _ in pairs], [rod for _, rod in pairs]
    known = [rod for rod in rods if rod is not None]
    mean_rod = float(np.mean(known)) if known else None
    return {"auc": float(np.mean(aucs)), "rod": mean_rod, "auc_folds": aucs, "rod_folds": rods, "unfinished": None}


def _judge(records: Sequence[Record]) -> None:
    """A method is invalid if it discriminates more than no repair, or predicts worse than dropping S and I."""
    by_name = {(record["method"], record["model"]): record for record in records}
    for record in records:
        original, dropped = (by_name[method, record["model"]] for method in _REFERENCES)
        known = record["rod"] is not None
        record["valid"] = record["rod"] <= original["rod"] and record["auc"] >= dropped["auc"] if known else None


def _check_classes(counts: Sequence[int], policy: Policy, protocol: Protocol) -> None:
    if min(counts) < protocol.folds:
        raise InputError(
            f'the rarest value of "{policy.label}" is in {min(counts)} rows, and each of the {protocol.folds} folds '
            "needs one; lower --folds, or leave those rows out with a view"
        )
