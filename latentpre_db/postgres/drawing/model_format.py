"""A model as JSON. Its arrays are kept once, as the numbered constants that its SQL reads too."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from latentpre_db.counts.formulas import Bucket, Choose, Derived, Formula, OrElse, Quotient, Sum, Take
from latentpre_db.errors import LatentPreError
from latentpre_db.policy import Policy
from latentpre_db.postgres.conditions import Condition
from latentpre_db.postgres.counting.values.coding import Coding
from latentpre_db.postgres.drawing.amounts import Points
from latentpre_db.postgres.drawing.model import Model
from latentpre_db.postgres.formulas import Constants, constant_of, unpacked
from latentpre_db.settings import Settings

FORMAT = 3
"""latentpre.upgraded gives a model of an earlier format this one, as it is read."""


def encode(model: Model, constants: Constants) -> dict[str, Any]:
    steps = [[name.name, _encode(formula, constants)] for name, formula in model.steps.items()]
    points = model.points and [constants.number(model.points.text, "float8[]"), model.points.decimals]
    return {**outline(model), "steps": steps, "points": points}


def outline(model: Model) -> dict[str, Any]:
    """Return all of the model but its formulas, which is what the functions in sql/ read."""
    return {
        "format": FORMAT,
        "policy": asdict(model.policy),
        "settings": asdict(model.settings),
        "codings": [asdict(coding) for coding in model.codings.values()],
        "pools": list(model.pools.items()),
        "groups": model.groups,
        "key": model.key,
        "columns": model.columns,
        "summary": model.summary,
        "stored_policy": model.stored_policy,
        "trims_numbers": model.trims_numbers,
        "uses_spare_bytes": model.uses_spare_bytes,
        "hashes_by_squares": model.hashes_by_squares,
        "draw_number": model.draw_number,
        "weight_column": model.weight_column,
        "only": [asdict(condition) for condition in model.only],
        "fitted_on": model.fitted_on,
    }


def decode(saved: Mapping[str, Any], constants: Mapping[str, str]) -> Model:
    if saved["format"] > FORMAT:
        raise LatentPreError(
            "newer_catalog", f"the model has format {saved['format']}, from a newer latentpre-db; upgrade latentpre-db"
        )
    number, decimals = saved.get("points") or (None, 0)
    return Model(
        policy=Policy(**saved["policy"]),
        settings=Settings(**saved["settings"]),
        codings={coding["column"]: Coding(**coding) for coding in saved["codings"]},
        steps={Derived(name): _decode(formula, constants) for name, formula in saved["steps"]},
        pools=dict(saved["pools"]),
        groups=saved["groups"],
        key=tuple(saved["key"]),
        columns=tuple(saved["columns"]),
        summary=saved["summary"],
        stored_policy=saved["stored_policy"],
        trims_numbers=saved["trims_numbers"],
        uses_spare_bytes=saved["uses_spare_bytes"],
        hashes_by_squares=saved["hashes_by_squares"],
        draw_number=saved["draw_number"],
        weight_column=saved["weight_column"],
        only=[Condition(**condition) for condition in saved["only"]],
        fitted_on=saved["fitted_on"],
        points=Points(np.array(constants[str(number)][1:-1].split(","), float), decimals) if number else None,
    )


def _encode(formula: Formula, constants: Constants) -> list[Any]:
    def of(part: Formula) -> list[Any]:
        return _encode(part, constants)

    match formula:
        case Sum(terms, factors, offset):
            return ["sum", [*map(of, terms)], list(factors), offset]
        case Take(_, index):
            return ["take", constants.number(*constant_of(formula)), of(index)]
        case Bucket(value):
            return ["bucket", of(value), constants.number(*constant_of(formula))]
        case Quotient(value, divisor):
            return ["quotient", of(value), divisor]
        case Choose(index, options):
            return ["choose", of(index), [*map(of, options)]]
        case OrElse(first, second):
            return ["or_else", of(first), of(second)]
        case Derived(name):
            return ["derived", name]
        case _:
            return ["column", formula]


def _decode(saved: list[Any], constants: Mapping[str, str]) -> Formula:
    def of(part: list[Any]) -> Formula:
        return _decode(part, constants)

    match saved:
        case ["sum", terms, factors, offset]:
            return Sum([*map(of, terms)], factors, offset)
        case ["take", values, index]:
            return Take(unpacked(constants[str(values)]), of(index))
        case ["bucket", value, bounds]:
            return Bucket(of(value), unpacked(constants[str(bounds)]))
        case ["quotient", value, divisor]:
            return Quotient(of(value), divisor)
        case ["choose", index, options]:
            return Choose(of(index), [*map(of, options)])
        case ["or_else", first, second]:
            return OrElse(of(first), of(second))
        case ["derived", name]:
            return Derived(name)
        case _:
            return str(saved[1])
