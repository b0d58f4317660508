"""A server with the data sets, and a store of finished evaluations so that a run can resume."""

import hashlib
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from experiments import data, scenarios
from latentpre_db import evaluate
from latentpre_db.commands.load import load


class Lab:
    def __init__(self, dsn: str, folder: Path) -> None:
        self.dsn, self._folder = dsn, folder
        self._loaded: set[str] = set()

    def table(self, name: str) -> str:
        if name not in self._loaded:
            load(self.dsn, data.prepared(name, self._folder), name, key=["id"])
            self._loaded.add(name)
        return name

    def once(self, what: object, work: Callable[[], Any]) -> Any:
        """Return the stored result of this work, or do it and store it."""
        path = self._folder / f"{hashlib.sha256(json.dumps(what, sort_keys=True).encode()).hexdigest()[:16]}.json"
        if not path.exists():
            partial = path.with_suffix(".partial")
            partial.write_text(json.dumps(work()))
            partial.rename(path)
        return json.loads(path.read_text())

    def run(self, scenario: str, method: str, model: str = "rf", **options: Any) -> list[dict[str, Any]]:
        """Return one method's records on a scenario, under the paper's protocol. Both references come first."""
        given = {**scenarios.roles(scenario), **scenarios.protocol(scenario), "models": [model], **options}

        def work() -> Any:
            methods = ["original", "dropped", *method.split(",")]
            return evaluate(self.dsn, self.table(scenario.split("_")[0]), methods=methods, **given).to_dict()["results"]

        return list(self.once([method, given], work))


def markdown(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def pair(record: dict[str, Any]) -> str:
    """Return AUC / ROD, marked if the method is invalid."""
    if record["unfinished"]:
        return (
            "memory"
            if "--memory-limit" in record["unfinished"]
            else "time"
            if "--budget" in record["unfinished"]
            else "failed"
        )
    return f"{record['auc']:.4f} / {record['rod']:.2f}" + " ✗" * (
        not record["valid"] and record["method"] != "original"
    )
