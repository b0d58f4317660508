"""A CSV file or a sheet, as rows of cells. The table lies somewhere among them."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, Protocol

from latentpre_db.notices import Notice

SAMPLED_LINES = 300


class Row(NamedTuple):
    line: int
    """The number of its first line in the file, or its number in the sheet."""
    cells: list[str]
    written: list[str]
    """The cells before they were trimmed."""
    set_apart: bool
    """Whether an empty line is above it, and none above the row before."""

    @property
    def label(self) -> str:
        return next(filter(None, self.cells))

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def reach(self) -> int:
        return max(position for position, cell in enumerate(self.cells, 1) if cell)


class Grid(Protocol):
    path: Path
    delimiter: str
    """A sheet has none."""
    encoding: str | None
    notices: list[Notice]
    start: list[Row]
    """The first rows below --skip-lines."""

    @property
    def last_line(self) -> int:
        """The last that has any text."""

    def rows(self, first: int, last: int | None) -> Iterator[Row]: ...

    def text_of(self, line: int) -> str: ...


def with_text(rows: Iterable[tuple[int, list[str], list[str]]]) -> Iterator[Row]:
    """Leave out the empty rows."""
    gap = gap_before = False
    for line, cells, written in rows:
        if any(cells):
            yield Row(line, cells, written, gap and not gap_before)
            gap, gap_before = False, gap
        else:
            gap = True
