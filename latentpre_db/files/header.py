"""Tell the header from the titles above it."""

from collections.abc import Sequence
from statistics import median_high

from latentpre_db.files.amounts import is_placeholder, is_unit, looks_typed
from latentpre_db.files.grid import Row

_MAX_TITLE_ROWS = 30
_ROWS_BELOW = 10


def find_header(rows: Sequence[Row]) -> Row:
    """A row that fills at most half of the columns is a title. A fuller one is only if a plain header follows."""
    usual = median_high(row.filled for row in rows)
    first = next(position for position, row in enumerate(rows) if row.filled > usual / 2)
    for position in range(first + 1, min(first + _MAX_TITLE_ROWS, len(rows) - 1)):
        header, below = rows[position], rows[position + 1 : position + 1 + _ROWS_BELOW]
        is_wide = header.reach >= max(2, below[0].reach, median_high(row.reach for row in below))
        if is_wide and all(_is_title(row, header, below[0]) for row in rows[first:position]):
            return header
    return rows[first]


def has_units(row: Row) -> bool:
    """Return whether the row under the header gives the units of some columns."""
    return "" in row.cells and all(map(is_unit, filter(None, row.cells)))


def _is_title(row: Row, header: Row, below: Row) -> bool:
    names = [cell for cell in header.cells if cell]
    if len(set(names)) < len(names) or any(looks_typed(name) or is_placeholder(name) for name in names):
        return False
    names_values = any(name and looks_typed(cell) for name, cell in zip(header.cells, below.cells, strict=False))
    is_sentence = _is_spaced(row) and not _is_spaced(header)
    has_value = any(map(looks_typed, row.cells))
    if len(row.cells) < header.reach:
        # Too short to be this table's header. It may still be one that lacks a name, so something more must show.
        return names_values or is_sentence or header.set_apart
    if row.reach < header.reach:
        return names_values and (is_sentence or has_value or header.set_apart or row.filled == 1 or ":" in row.label)
    # A row with a word for each column is the header, however it is spaced.
    return names_values and is_sentence and (has_value or row.reach > header.reach)


def _is_spaced(row: Row) -> bool:
    """Return whether a space follows each delimiter, as in a sentence."""
    return row.reach > 1 and all(cell.startswith(" ") for cell in row.written[1 : row.reach])
