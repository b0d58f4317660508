"""Find the delimiter and the header in a file's first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from statistics import median_high
from typing import NamedTuple

from latentpre_db.files.amounts import is_placeholder, looks_typed

_DELIMITERS = ",;\t|"
_MAX_TITLE_ROWS = 30
_ROWS_BELOW = 10


class _Row(NamedTuple):
    lines_above: int
    cells: list[str]
    is_prose: bool
    """Whether a space follows each delimiter, as in a sentence."""
    has_gap_below: bool

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def reach(self) -> int:
        return max(position for position, cell in enumerate(self.cells, 1) if cell)


def find_delimiter(lines: list[str]) -> str:
    """Return the mark that cuts the most rows into the same number of cells."""
    # The commas in a title or a note must not tip the balance against semicolons.
    table = [line for line in lines if re.search(r"[,;|](?! )|\t", line)]
    if len(table) < sum(bool(line.strip()) for line in lines) / 2 or any(line.count('"') % 2 for line in lines):
        table = lines
    return max(_DELIMITERS, key=lambda delimiter: _evenness(table, delimiter))


def find_header(lines: list[str], delimiter: str, *, detect_title: bool) -> tuple[int, list[str]]:
    """Return the number of lines above the header, and its cells."""
    rows = _split(lines, delimiter)
    if not rows:
        return 0, []
    header = _below_title(rows) if detect_title else rows[0]
    return header.lines_above, header.cells


def _below_title(rows: list[_Row]) -> _Row:
    """A row that fills at most half of the columns is a title. A fuller one is only if a better header follows."""
    usual = median_high(row.filled for row in rows)
    first = next(position for position, row in enumerate(rows) if row.filled > usual / 2)
    for position in range(first + 1, min(first + _MAX_TITLE_ROWS, len(rows) - 1)):
        header, below = rows[position], rows[position + 1 : position + 1 + _ROWS_BELOW]
        if header.reach >= max(2, below[0].reach, median_high(row.reach for row in below)):
            names_values = _names_values(header, below)
            if all(_is_title(row, header, names_values) for row in rows[first:position]):
                return header
    return rows[first]


def _names_values(header: _Row, below: Sequence[_Row]) -> bool:
    """Return whether a row has only distinct words, and one of them stands above numbers or dates."""
    names = [cell for cell in header.cells if cell]
    if len(set(names)) < len(names) or any(looks_typed(name) or is_placeholder(name) for name in names):
        return False
    return any(name and looks_typed(cell) for name, cell in zip(header.cells, below[0].cells, strict=False))


def _is_title(row: _Row, header: _Row, header_names_values: bool) -> bool:
    is_sentence = row.is_prose and not header.is_prose
    reads_like_title = (
        is_sentence or row.has_gap_below or row.cells[0].endswith(":") or any(map(looks_typed, row.cells))
    )
    if len(row.cells) < header.reach:
        # Too short to be this table's header. It may still be one that lacks a name, so something more must show.
        return header_names_values or is_sentence or (row.has_gap_below and not header.has_gap_below)
    if row.reach < header.reach and row.filled < header.filled:
        return header_names_values and (reads_like_title or row.filled == 1)
    return header_names_values and is_sentence


def _split(lines: list[str], delimiter: str) -> list[_Row]:
    """Return the rows that have any text."""
    reader, above = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    rows: list[_Row] = []
    for written in reader:
        if any(cells := [cell.strip() for cell in written]):
            text = lines[above].rstrip(delimiter + "\n")
            rows.append(_Row(above, cells, 0 < text.count(delimiter) == text.count(delimiter + " "), False))
        elif rows:
            rows[-1] = rows[-1]._replace(has_gap_below=True)
        above = reader.line_num
    return rows


def _evenness(lines: list[str], delimiter: str) -> tuple[int, int]:
    """Return how many rows a delimiter cuts into the same number of cells, if that is more than one, and the number."""
    widths = Counter(len(row.cells) for row in _split(lines, delimiter))
    width, rows = max(widths.items(), key=lambda item: (item[1], item[0]), default=(1, 0))
    return (rows, width) if width > 1 else (0, 0)
