"""The words and numbers that every kind of report shares."""

from math import inf

from latentpre_db.results import AuditResult, EvaluationResult, GroupAudit, OddsRatio, Record

NOTABLE = 1.25
"""A group is pointed out when its whole interval lies beyond this odds ratio, or its inverse."""


def number(value: float) -> str:
    return "infinite" if value == inf else f"{value:.2f}" if value < 1000 else f"{value:.0e}"


def interval(ratio: OddsRatio) -> str:
    return f"{number(ratio.value)} ({number(ratio.low)} to {number(ratio.high)})"


def ratio_cell(entry: GroupAudit | None, *, admissible: bool = False) -> str:
    if entry is None:
        return "no such label"
    ratio = entry.admissible_ratio if admissible else entry.ratio
    return "reference" if entry.reference else interval(ratio) if ratio else "too few to judge"


def finding(entry: GroupAudit) -> str:
    assert entry.ratio is not None
    return f'{entry.name} has an odds ratio of {interval(entry.ratio)} for "{entry.outcome}"'


def verdict(audit: AuditResult) -> str:
    """Return an audit's finding in one sentence."""
    if not audit.judged:
        return "No group has enough comparable rows to be judged."
    groups = len({(entry.columns, entry.values) for entry in audit.judged})
    among = f"of the {groups} groups that can be judged" if groups > 1 else "the one group that can be judged"
    for bound, degree in ((NOTABLE, "clearly"), (1.0, "slightly or by chance")):
        if found := audit.outside(bound):
            count = len({(entry.columns, entry.values) for entry in found})
            subject = f"{count} {among}" if groups > 1 else among.capitalize()
            verb = "differs" if count == 1 else "differ"
            return f"{subject} {verb} {degree} from comparable rows of the largest group: {finding(found[0])}."
    subject = f"None {among} differs" if groups > 1 else f"{among.capitalize()} does not differ"
    return f"{subject} detectably from comparable rows of the largest group."


def paired(before: AuditResult, after: AuditResult | None) -> list[tuple[GroupAudit, GroupAudit | None]]:
    """Return each entry of one audit with the other's entry for the same group and outcome."""
    later = {(entry.columns, entry.values, entry.outcome): entry for entry in (after.entries if after else [])}
    return [(entry, later.get((entry.columns, entry.values, entry.outcome))) for entry in before.entries]


def reason(found: Record) -> str:
    """Return why an inadmissible column was redrawn or left."""
    tied = f" (as one with {', '.join(found['tied_to'])})" if found["tied_to"] else ""
    if found["redrawn"]:
        return f"redrawn{tied}: no set of other columns that was tried explains its link to the label"
    if found["parent"]:
        return (
            f"left{tied}: no test separates it from the label, but the model has no latent attribute that could use it"
        )
    given = " given " + " and ".join(found["given"]) if found["given"] else ""
    return f"left{tied}: independent of the label{given} (p = {found['p_value']:.2f})"


MODEL_NAMES = {"rf": "random forest", "mlp": "multilayer perceptron"}


def figure(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def method_name(record: Record) -> str:
    swept = ", ".join(f"{key} = {value}" for key, value in record["sweep"].items())
    return f"{record['method']} ({swept})" if swept else str(record["method"])


def validity(record: Record) -> str:
    verdicts = {True: "valid", False: "invalid", None: "no ROD: no stratum has two groups"}
    return str(record["unfinished"] or verdicts[record["valid"]])


def conclusions(result: EvaluationResult) -> list[str]:
    """Return what an evaluation found, in a few sentences for each model."""
    sentences = []
    for model in result.protocol["models"]:
        original, dropped = result.references_of(model)
        own = [
            r for r in result.records if r["model"] == model and r["method"] != "original" and r["valid"] is not None
        ]
        text = f"A {MODEL_NAMES[model]} trained on the table as it is has an AUC of {original['auc']:.3f}"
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
        if dropped["rod"] is not None:
            text += (
                f" Dropping the sensitive and inadmissible columns gives {dropped['auc']:.3f} and {dropped['rod']:.2f}."
            )
        sentences.append(text)
    return sentences
