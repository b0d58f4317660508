"""Warnings for the ties between columns that a draw can break."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from latentpre_db.errors import quoted
from latentpre_db.method.latent.ties import Unit
from latentpre_db.notices import Notice

_RISK = "so a row can get a combination that the source never has"


class Coarseness(Protocol):
    """Whether some of a column's codes stand for several values: its rare values `merged`, or bins with `edges`."""

    @property
    def merged(self) -> bool: ...

    @property
    def edges(self) -> Sequence[str] | None: ...


def tie_warnings(
    ties: Sequence[Unit],
    outside: Mapping[Unit, Sequence[str]],
    blocks: Sequence[Sequence[str]],
    codings: Mapping[str, Coarseness],
) -> list[Notice]:
    """Return a warning for each tie that the blocks split, that holds for codes only, or that leads to another role."""
    warnings = []
    for unit in ties:
        draws = sum(not set(unit).isdisjoint(block) for block in blocks)
        if len(unit) == 1 or draws == 0:
            continue
        if draws > 1:
            warnings.append(
                Notice(
                    "tie_broken",
                    f"{quoted(unit)} are tied to each other, but the paper's method draws them apart, {_RISK}; "
                    "leave out --preset paper, or give one column in their place",
                    unit,
                )
            )
            continue
        if binned := [name for name in unit if name in codings and codings[name].edges is not None]:
            warnings.append(
                Notice(
                    "tie_broken",
                    f"{quoted(unit)} are drawn together, but only the bin of {quoted(binned)} is, {_RISK}; "
                    "name a column of codes in --categorical, or work out one column from the other after the repair",
                    unit,
                )
            )
        if merged := [name for name in unit if name in codings and codings[name].merged]:
            warnings.append(
                Notice(
                    "tie_broken",
                    f"{quoted(unit)} are drawn together, but the rare values of {quoted(merged)} count as one, "
                    f"{_RISK}; "
                    "group those values in a view, or work out one column from the other after the repair",
                    unit,
                )
            )
    warnings += [
        Notice(
            "tie_broken",
            f"the draw changes {quoted(unit)} but not the tied {quoted(others)}, {_RISK}; give them all the same role",
            unit,
        )
        for unit, others in outside.items()
    ]
    return warnings
