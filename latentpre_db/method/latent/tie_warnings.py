"""Warnings for the ties between columns that a draw can break."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from latentpre_db.errors import quoted
from latentpre_db.method.latent.ties import Unit
from latentpre_db.notices import Notice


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

    def warn(unit: Unit, cause: str, remedy: str) -> None:
        message = f"{cause}, so a row can get a combination that the source never has; {remedy}"
        warnings.append(Notice("tie_broken", message, unit))

    for unit in ties:
        draws = sum(not set(unit).isdisjoint(block) for block in blocks)
        coded = [name for name in unit if name in codings]
        coarse = [f'only the bin of "{name}" is' for name in coded if codings[name].edges is not None]
        coarse += [f'the rare values of "{name}" count as one' for name in coded if codings[name].merged]
        if draws > 1:
            cause = f"{quoted(unit)} are tied to each other, but the paper's method draws them apart"
            warn(unit, cause, "leave out --preset paper, or give one column in their place")
        elif draws and coarse and len(unit) > 1:
            cause = f"{quoted(unit)} are drawn together, but {' and '.join(coarse)}"
            warn(
                unit, cause, "name a binned code in --categorical, or work out one column from another after the repair"
            )
    for unit, others in outside.items():
        warn(unit, f"the draw changes {quoted(unit)} but not the tied {quoted(others)}", "give them all the same role")
    return warnings
