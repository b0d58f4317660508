"""The heart of `evaluate`: each method's version of every fold, and the models that are trained on it."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from latentpre_db import limits
from latentpre_db.commands.steps.folds import EvaluationRows
from latentpre_db.commands.steps.levels import favourable_code, levels_of
from latentpre_db.errors import InputError
from latentpre_db.evaluation import capuchin, intervals, otclean
from latentpre_db.evaluation.budget import Baseline, within_budget
from latentpre_db.evaluation.dataset import Split
from latentpre_db.evaluation.gap import NO_GAP, Group, Yardstick
from latentpre_db.evaluation.own_models import OwnModel
from latentpre_db.evaluation.protocol import REFERENCES, Protocol
from latentpre_db.evaluation.regressors import predict_amounts, r_squared
from latentpre_db.evaluation.scoring import Fold, auc_and_variance, make_folds, predict, worst_rod
from latentpre_db.method.audit.gaps.values import of_one_sign
from latentpre_db.method.comparison.comparison import Comparison
from latentpre_db.method.latent.fit import LatentFit
from latentpre_db.method.scoring.trees import boosted_odds
from latentpre_db.notices import Notice
from latentpre_db.postgres.counting.coded_counts import CodedCounts
from latentpre_db.progress import Stopwatch, advance
from latentpre_db.records import Record
from latentpre_db.settings import Settings, size_in_bytes

_BASELINES: dict[str, Baseline] = {
    "cap-mf": capuchin.by_factorisation,
    "cap-ms": capuchin.by_max_sat,
    "otclean": otclean.training_rows,
    "otclean-rt": otclean.all_rows,
}
# For each method that is the product, the settings that make it so.
_OURS: dict[str, Record] = {
    "latentpre": {"method": "latent"},
    "no-latent": {"method": "latent", "latent_states": 1, "proxy_correction": False, "max_conditioning": 0},
    "relabel": {"method": "relabel", "copies": 1},
    "reweigh": {"method": "reweigh", "copies": 1},
}
_SWEPT = {"relabel": ("strength", "bins", "seed"), "reweigh": ("strength", "bins")}


@dataclass
class _Prepared:
    """One method's version of every fold, or why there is none."""

    splits: list[Split] | str
    fits: list[Record] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)


def yardstick_for(table: EvaluationRows, coded: CodedCounts, protocol: Protocol) -> tuple[Yardstick, str | None]:
    """Return the measure of the gaps, and the name of the outcome that it measures."""
    data, columns = table.data, []
    policy, levels = data.policy, levels_of(coded, data.policy)
    for name in policy.sensitive:
        codes, own = data.coded(data.rows, [name])[:, 0], levels[name]
        chances = np.array(own.chances)[codes] if own.chances else None
        rows = np.bincount(codes) if chances is None else chances.sum(axis=0)
        groups = [
            Group(name, own.names[code], own.is_unknown(code), codes == code if chances is None else chances[:, code])
            for code in np.argsort(-rows, kind="stable")[: np.count_nonzero(rows)]
        ]
        groups.insert(0, groups.pop(min(range(len(groups)), key=lambda at: groups[at].unknown)))
        columns.append(groups)
    favourable = favourable_code(levels[policy.label], policy)
    outcome = 0 if data.continuous else int(np.argmax(data.codes[-1] == favourable))
    hits, tested = data.rows[:, -1] == outcome, np.zeros(len(data.rows))
    for fold in make_folds(data, protocol):
        tested[fold.test] = data.weight_of(fold.test)
    ordered = [name for name in table.allowed if name not in policy.fair_columns]
    # An amount's rank, from 0 to 1, stands in for its hits.
    shares = data.codes[-1][data.rows[:, -1]] / max(data.codes[-1].max(), 1) if data.continuous else hits * 1.0
    score = boosted_odds(table.allowed, ordered, np.ones(len(hits)), shares, {**table.allowed, policy.label: hits * 1})
    comparison = Comparison(table.allowed, ordered, score, tested, tested**2, data.cluster)
    named = None if data.continuous else levels[policy.label].names[favourable]
    return Yardstick(comparison, columns, outcome, hits), named


def compare(
    table: EvaluationRows,
    yardstick: Yardstick,
    settings: Settings,
    variants: Sequence[Record],
    protocol: Protocol,
    stopwatch: Stopwatch,
    warnings: list[Notice],
) -> list[Record]:
    """Return a record for each method and model. The references always run, since validity is judged against them."""
    folds, records = make_folds(table.data, protocol), []
    first = Split(table.data.rows[folds[0].train], table.data.rows[folds[0].test])
    models = {
        name: model if isinstance(model, str) else OwnModel.tried(name, model, table.data, first, protocol)
        for name, model in protocol.named_models.items()
    }
    for method, variant in _runs(protocol, variants):
        start = time.perf_counter()
        with stopwatch.stage(method):
            prepared = _prepare(table, method, folds, replace(settings, **variant | _OURS.get(method, {})), protocol)
        if not table.data.continuous:
            _check_training_rows(prepared, folds, len(table.data.codes[-1]))
        common = {"method": method, "sweep": variant, "seconds": time.perf_counter() - start, "fits": prepared.fits}
        warnings += [replace(warning, message=f"{method}: {warning.message}") for warning in prepared.warnings]
        for name, model in models.items():
            splits = prepared.splits
            if isinstance(model, OwnModel) and not model.takes_weights and table.data.policy.weight:
                raise InputError(
                    "unusable_model", f"the model {name} takes no sample_weight; give one that does, or --weight ''"
                )
            if method == "reweigh" and isinstance(model, OwnModel) and not model.takes_weights:
                splits = f"not run: {name} takes no sample_weight"
            with stopwatch.stage(f"{method}: train {name}"):
                scores = _scores(table, yardstick, folds, splits, method, model, protocol)
            encoded = isinstance(model, str) or model.columns is None
            records.append({**common, "model": name, "encoded": encoded, **scores})
    _judge(records)
    return records


def _runs(protocol: Protocol, variants: Sequence[Record]) -> Iterator[tuple[str, Record]]:
    """Yield each method with each combination of the swept settings that bear on it."""
    for method in dict.fromkeys([*REFERENCES, *protocol.methods]):
        keys = [key for key in variants[0] if key != "strength"] if method == "latentpre" else _SWEPT.get(method, ())
        own = [{key: value for key, value in variant.items() if key in keys} for variant in variants]
        yield from ((method, variant) for number, variant in enumerate(own) if variant not in own[:number])


def _prepare(
    table: EvaluationRows, method: str, folds: Sequence[Fold], settings: Settings, protocol: Protocol
) -> _Prepared:
    rows, weights = table.data.rows, table.data.weights
    splits = [
        Split(rows[fold.train], rows[fold.test], None if weights is None else weights[fold.train]) for fold in folds
    ]
    if method in REFERENCES:
        return _Prepared(splits)
    if table.data.policy.sensitive_probabilities and (method in _BASELINES or settings.method != "latent"):
        return _Prepared("not run: a trait is only estimated")
    if method in _BASELINES and weights is not None:
        return _Prepared("not run: it takes no weights")
    if method in _BASELINES:
        memory = size_in_bytes(settings.memory_limit)
        made = within_budget(_BASELINES[method], table.data, splits, settings.seed, protocol.budget, memory)
        return _Prepared(made, warnings=[Notice("method_unfinished", made)] if isinstance(made, str) else [])
    if settings.method != "latent" and not table.data.continuous and len(table.data.codes[-1]) > 2:
        return _Prepared("not run: it needs a label with two classes")
    prepared = _Prepared(splits)
    for number, fold in enumerate(folds):
        repaired = table.repaired(fold.train, settings)
        splits[number], fitted = replace(splits[number], train=repaired.rows, weights=repaired.weights), repaired.fitted
        if isinstance(fitted, LatentFit):
            prepared.fits.append({**fitted.summary, "latent_checks": [*map(asdict, fitted.latent_checks)]})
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
            prepared.warnings.append(Notice("method_unfinished", prepared.splits))
            return
        if left < classes:
            prepared.warnings.append(
                Notice(
                    "method_lost_a_class",
                    f"it left {left} of the {classes} classes in a fold; the others are never predicted",
                )
            )


def _scores(
    table: EvaluationRows,
    yardstick: Yardstick,
    folds: Sequence[Fold],
    splits: list[Split] | str,
    method: str,
    model: str | OwnModel,
    protocol: Protocol,
) -> Record:
    if isinstance(splits, str):
        of_amounts = ["r2", "r2_low", "r2_high", "gap_percent"] if table.data.continuous else []
        nothing = dict.fromkeys(of_amounts or ["auc", "auc_low", "auc_high", "rod"])
        return nothing | NO_GAP | {"auc_folds": [], "rod_folds": [], "unfinished": splits}
    data, policy = table.data, table.data.policy
    features = policy.fair_columns if method == "dropped" else protocol.features(policy)
    if method.startswith("otclean"):
        features = tuple(name for name in features if name not in policy.sensitive)
    predictions, by_name = [], predict_amounts if data.continuous else predict
    for split in splits:
        if isinstance(model, OwnModel):
            predictions.append(model.predict(data, split, features))
        else:
            predictions.append(by_name(data, split, features, model, protocol))
        advance(len(predictions), len(folds))
    if data.continuous:
        one_sign = of_one_sign(data.values[-1][data.rows[:, -1]].astype(float), np.ones(len(data.rows)))
        accuracy = r_squared(data, folds, predictions, as_learnt=isinstance(model, str))
        return accuracy | yardstick.of_amounts(folds, predictions, of_one_sign=one_sign) | {"unfinished": None}
    aucs, variance, rods = [], 0.0, []
    for fold, chances in zip(folds, predictions, strict=True):
        auc, own_variance = auc_and_variance(chances, data, fold.test)
        aucs.append(auc)
        variance += own_variance
        rods.append(worst_rod(chances, table.group[fold.test], table.stratum[fold.test], data.weight_of(fold.test)))
    auc, known = float(np.mean(aucs)), [rod for rod in rods if rod is not None]
    margin = intervals.margin(variance**0.5 / len(folds), aucs, len(folds[0].test), len(folds[0].train))
    means = {"auc": auc, "auc_low": max(auc - margin, 0.0), "auc_high": min(auc + margin, 1.0)}
    by_fold = {"auc_folds": aucs, "rod_folds": rods, "unfinished": None}
    return means | {"rod": float(np.mean(known)) if known else None} | yardstick.measure(folds, predictions) | by_fold


def _judge(records: Sequence[Record]) -> None:
    """A valid method repairs, discriminates no more than no repair, and predicts no worse than dropping S and I."""
    by_name = {(record["method"], record["model"]): record for record in records}
    for record in records:
        original, dropped = (by_name[method, record["model"]] for method in REFERENCES)
        record["valid"] = None
        bias, accuracy = ("gap", "r2") if "r2" in record else ("rod", "auc")
        if record[bias] is not None:
            within = record[bias] <= original[bias] and record[accuracy] >= dropped[accuracy]
            record["valid"] = within and record is not original
