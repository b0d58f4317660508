"""The words and numbers of a fit and of an evaluation, which the terminal and the page share."""

from latentpre_db.records import Record
from latentpre_db.results import EvaluationResult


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
