"""Tell totals and notes from the table's rows. A row that could be data is kept."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import product

from latentpre_db.files.amounts import is_placeholder, looks_typed, read_cell
from latentpre_db.files.evidence import Evidence
from latentpre_db.files.grid import Grid, Row
from latentpre_db.files.readings import NUMERIC, READINGS, Reading

_SUMMARY = re.compile(
    r"(?:.* )?(?:sub-?)?totals?(?:[ :].*)?|(?:closing|ending) balance.*|(?:sum|average|mean|median|count):?"
    r"|(?:summe|gesamt\w*|insgesamt|totaal|totale|totalt|summa|suma|razem|итого|合計|合计):?",
    re.IGNORECASE,
)
_NOTE = re.compile(
    r"(?:\w+ )?(?:generated|exported|printed|created|prepared|downloaded|updated|run)(?: (?:on|at|by|from)\b| \d|:).*"
    r"|(?:notes?|sources?|disclaimer)(?: ?:.*)?|(?:[*†#] |©|copyright |confidential|end of |page \d).*"
    r"|\(?[\d,]+ (?:rows?|records?)\b.*",
    re.IGNORECASE | re.DOTALL,
)
_MAX_FOOTER_LINES = 50
_LONGEST_FOOTER_ROW = 10_000
# With fewer, a real row is too often the sum of those above it: 1, 2, 3.
_LEAST_TERMS = 3


def footer_advice(grid: Grid, line: int) -> str:
    """Return the end of a message about a line that cannot be read."""
    lines = grid.last_line - line + 1
    is_below_rows = len(grid.start) > 1 and grid.start[1].line < line
    return f"; if the table ends above it, give --skip-footer {lines}" * (lines <= _MAX_FOOTER_LINES and is_below_rows)


def possible_footer(rows: Sequence[Row], header: Row) -> int:
    """Return how many of the last rows must wait until the rest is known."""
    count = 0
    for row in reversed(rows[-_MAX_FOOTER_LINES:]):
        is_loose = len(row.cells) < header.filled or row.reach > len(header.cells) or row.filled <= header.filled / 2
        is_unlabelled = not row.cells[0] and all(map(looks_typed, filter(None, row.cells)))
        if sum(map(len, row.cells)) > _LONGEST_FOOTER_ROW or not (
            (is_loose and not looks_typed(row.label)) or is_unlabelled or is_summary(row) or _NOTE.fullmatch(row.label)
        ):
            break
        count += 1
    return count


def is_summary(row: Row) -> bool:
    return len(row.label) < 100 and bool(_SUMMARY.fullmatch(row.label))


def is_heading(row: Row, columns: Sequence[Evidence]) -> bool:
    """Return whether a row with one cell, inside the table, is a section's heading or a note."""
    is_misfit = len(row.cells) == 1 or _is_among_values(row, columns)
    return (
        is_misfit and (row.set_apart or _is_sentence(row)) and _breaks_shape(row, columns) and _is_words(row, columns)
    )


def starts_footer(row: Row, columns: Sequence[Evidence]) -> bool:
    """No one sign is enough: the row's words, an empty line above it, text among values, or a missing cell."""
    is_among_values, breaks_shape = _is_among_values(row, columns), _breaks_shape(row, columns)
    if not _is_words(row, columns):
        return False
    if is_summary(row):
        return is_among_values or (row.set_apart and breaks_shape)
    if _NOTE.fullmatch(row.label):
        return is_among_values or row.set_apart or breaks_shape
    return (breaks_shape or row.reach > len(columns)) and row.set_apart + is_among_values + _is_sentence(row) >= 2


def could_be_footer(row: Row, columns: Sequence[Evidence]) -> bool:
    return is_summary(row) or ((row.set_apart or _is_sentence(row)) and _breaks_shape(row, columns))


def adds_up(total: Row, above: Iterable[Row]) -> bool:
    """Return whether each cell beside the label is its column's sum. A percentage is often a mean, and is passed."""
    passed = ("", total.label if is_summary(total) else "")
    shown = {
        i: cell for i, cell in enumerate(total.cells) if not (cell in passed or "%" in cell or is_placeholder(cell))
    }
    if not shown or not all(map(looks_typed, shown.values())):
        return False
    sums, terms = defaultdict[tuple[int, Reading], Decimal](Decimal), Counter[tuple[int, Reading]]()
    for row in above:
        for position, reading in product(shown, NUMERIC):
            if position < len(row.cells) and (number := _number(reading, row.cells[position])):
                sums[position, reading] += number
                terms[position, reading] += 1

    def is_sum(position: int, reading: Reading) -> bool:
        if (number := _number(reading, shown[position])) is None:
            return False
        # A sheet adds exact values and shows rounded ones, so each term may be off by half of its last digit.
        rounding = Decimal("0.5").scaleb(int(number.as_tuple().exponent)) * (terms[position, reading] + 1)
        return abs(number - sums[position, reading]) <= min(max(rounding, abs(number) / 10**12), abs(number) / 1000)

    return any(all(is_sum(i, r) for i in shown) and any(terms[i, r] >= _LEAST_TERMS for i in shown) for r in NUMERIC)


def _is_words(row: Row, columns: Sequence[Evidence]) -> bool:
    is_missing = row.label in columns[0].nulls or is_placeholder(row.label)
    return not (is_missing or looks_typed(row.label) or any(reading.convert(row.label) for reading in READINGS))


def _is_sentence(row: Row) -> bool:
    return bool(_NOTE.fullmatch(row.label)) or len(re.findall(r"[^\W\d]{2,}", row.label)) >= 3


def _is_among_values(row: Row, columns: Sequence[Evidence]) -> bool:
    position = row.cells.index(row.label)
    return position < len(columns) and columns[position].is_typed


def _breaks_shape(row: Row, columns: Sequence[Evidence]) -> bool:
    """Return whether a row is too short, or is empty in a column that every row above it fills."""
    cells = zip(columns, [*row.cells, *[None] * len(columns)], strict=False)
    return any(column.filled and (cell is None or not (cell or column.has_gaps)) for column, cell in cells)


def _number(reading: Reading, cell: str) -> Decimal | None:
    value = read_cell(reading, cell)
    return Decimal(value) if value and Decimal(value).is_finite() else None
