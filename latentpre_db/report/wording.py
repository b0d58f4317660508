"""The words and numbers of a fit and of an evaluation, which the terminal and the page share."""

from latentpre_db.audit_results import group_name, value_name
from latentpre_db.records import Record
from latentpre_db.results import EvaluationResult


def reason(found: Record) -> str:
    """Return why an inadmissible column was redrawn or left."""
    tied = f" (as one with {', '.join(found['tied_to'])})" if found["tied_to"] else ""
    if found["redrawn"]:
        return f"redrawn{tied}: no set of other columns that was tried explains its link to the label"
    if found["parent"]:
        return f"left{tied}: it bears on the label, but the model redraws no inadmissible column"
    given = " given " + " and ".join(found["given"]) if found["given"] else ""
    return f"left{tied}: independent of the label{given} (p = {found['p_value']:.2f})"


_MODEL_NAMES = {"rf": "a random forest", "mlp": "a multilayer perceptron", "gbt": "a boosted-tree model"}


def model_name(model: str) -> str:
    return _MODEL_NAMES.get(model, f"your {model}")


def figure(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def method_name(record: Record) -> str:
    return " ".join([record["method"], *(f"{key}={value}" for key, value in record["sweep"].items())])


def shown(result: EvaluationResult, model: str) -> list[Record]:
    """Return a model's records, after the two references, whether or not those were asked for."""
    references = result.references_of(model)
    return references + [record for record in result.records if record["model"] == model and record not in references]


def auc_cell(record: Record) -> str:
    if (auc := record["auc"]) is None:
        return "-"
    return f"{auc:.3f} ±{max(auc - record['auc_low'], record['auc_high'] - auc):.3f}"


def gap_cell(record: Record) -> str:
    if record["gap"] is None:
        return "-"
    return "{:.1f} ({:.1f} to {:.1f})".format(*(100 * record[key] for key in ("gap", "gap_low", "gap_high")))


def impact_cell(record: Record) -> str:
    """Round down, so that a ratio under four fifths never reads as 0.80."""
    return "-" if record["impact_ratio"] is None else f"{int(record['impact_ratio'] * 100 + 1e-9) / 100:.2f}"


def record_cells(record: Record) -> list[str]:
    """Return the method, its AUC, its ROD, its gap, its impact ratio and its verdict."""
    figures = auc_cell(record), figure(record["rod"], 2), gap_cell(record), impact_cell(record)
    return [method_name(record), *figures, validity(record)]


def against(group: Record | None) -> str:
    """Name the group behind a gap or an impact ratio, and the one that it is compared with."""
    if group is None:
        return ""
    return f"{group_name(group['columns'], group['values'])} against {', '.join(map(value_name, group['against']))}"


def groups_behind(records: list[Record]) -> list[str]:
    """Say whose the gaps are, and whose the impact ratios."""
    sentences = []
    for key, what in (("gap_group", "The gap"), ("impact_group", "The impact ratio")):
        methods: dict[str, list[str]] = {}
        for record in (record for record in records if record[key]):
            methods.setdefault(against(record[key]), []).append(method_name(record))
        if methods:
            usual = max(methods, key=lambda group: len(methods[group]))
            others = [f"; for {' and '.join(names)}, of {group}" for group, names in methods.items() if group != usual]
            sentences.append(f"{what} is that of {usual}{''.join(others)}.")
    return sentences


def small_group_note(record: Record) -> str | None:
    """Name the small group with the widest gap, if that is clearly wider than the large groups' gap."""
    wider = [gap for gap in record["small_gaps"] if max(gap["low"], -gap["high"]) > (record["gap"] or 0)]
    if not wider:
        return None
    gap = max(wider, key=lambda gap: abs(gap["gap"]))
    return f"{group_name(gap['columns'], gap['values'])}, a small group, has a gap of {100 * abs(gap['gap']):.1f}"


def _widest(record: Record) -> float:
    small = [abs(gap["gap"]) for gap in record["small_gaps"]] if small_group_note(record) else []
    return float(max([record["gap"], *small]))


def given(result: EvaluationResult) -> str:
    """Say which of the sensitive columns the models saw."""
    traits = result.policy.sensitive_probabilities
    return (
        "were not given the sensitive columns"
        if result.protocol["without_sensitive"] or len(traits) == len(result.policy.sensitive)
        else f"were given the {'known ' * bool(traits)}sensitive columns, which --without-sensitive hides"
    )


def measures(result: EvaluationResult) -> str:
    """Say what the gap and the impact ratio are, and what the models were given."""
    return (
        f'The gap is the widest between a group\'s chance of {result.policy.label} = "{result.outcome}" and that of '
        "the largest group's rows with the same allowed values, in points. It and AUC have 95% intervals. "
        "The impact ratio is the lowest group's rate of that outcome over the highest's, "
        "if the model grants it as often as the table does. "
        "Both leave out groups with under 5% of the rows, but such a group is named if its gap is clearly wider. "
        f"The models {given(result)}."
    )


def validity(record: Record) -> str:
    if record["method"] == "original":
        return "no repair"
    verdicts = {True: "valid", False: "invalid", None: "no ROD: too few rows with known groups"}
    return str(record["unfinished"] or verdicts[record["valid"]])


def conclusions(result: EvaluationResult) -> list[str]:
    """Return what an evaluation found, in a few sentences for each model."""
    sentences = []
    for model in result.protocol["models"]:
        original, dropped = result.references_of(model)
        own = [
            r for r in result.records if r["model"] == model and r["method"] != "original" and r["valid"] is not None
        ]
        text = f"Trained on the table as it is, {model_name(model)} has an AUC of {original['auc']:.3f}"
        text += "." if original["rod"] is None else f" and a ROD of {original['rod']:.2f}."
        if ours := [record for record in own if record["method"] == "latentpre"]:
            best = max(ours, key=lambda record: (record["valid"], record["auc"]))
            text += f" After {method_name(best)}, AUC is {best['auc']:.3f} and ROD is {best['rod']:.2f}"
            text += "." if best["valid"] else ", which makes it invalid."
            better = [
                r for r in own if r["method"] != "latentpre" and r["auc"] >= best["auc"] and r["rod"] <= best["rod"]
            ]
            if better:
                text += f" At least as good on both counts: {', '.join(map(method_name, better))}."
        text += f" Dropping the sensitive and inadmissible columns gives {dropped['auc']:.3f}"
        text += "." if dropped["rod"] is None else f" and {dropped['rod']:.2f}."
        repairs = [r for r in result.records if r["model"] == model and r["method"] != "original"]
        sentences.append(text + _narrowest(repairs, original, dropped))
    return sentences


def _narrowest(records: list[Record], original: Record, dropped: Record) -> str:
    """Name the repair with the narrowest gap, among those that are at least as accurate as dropping the columns."""
    repairs = [r for r in records if r["method"] != "dropped" and r["gap"] is not None and r["auc"] >= dropped["auc"]]
    if not repairs:
        return ""
    best = min(repairs, key=_widest)
    return (
        f" Of the repairs that are as accurate as that, {method_name(best)} leaves the narrowest gap: "
        f"{100 * _widest(best):.1f} points at an AUC of {best['auc']:.3f}, against {100 * _widest(original):.1f} with "
        f"no repair and {100 * _widest(dropped):.1f} after dropping."
    )
