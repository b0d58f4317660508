"""Tell the totals and notes under a table from its last rows. A row that could be data is kept."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from decimal import Decimal

from latentpre_db.files.amounts import is_placeholder, looks_typed, read_cell
from latentpre_db.files.column_types import Evidence
from latentpre_db.files.delimited import MAX_FOOTER_LINES, DelimitedFile, Row
from latentpre_db.files.readings import NUMERIC, READINGS, Reading
from latentpre_db.notices import Notice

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
_LONGEST_FOOTER_ROW = 10_000
# With fewer, a real row is too often the sum of those above it: 1, 2, 3.
_LEAST_TERMS = 3


def read_table(
    file: DelimitedFile, columns: Sequence[Evidence], nulls: Collection[str], skip_footer: int | None
) -> int:
    """Show the table's rows to `columns`, end the file above any footer, and return the number of rows."""
    count = 0

    def see(rows: Sequence[Row]) -> None:
        nonlocal count
        count += len(rows)
        for column, cells in zip(columns, file.columns(rows), strict=True):
            column.see(cells, nulls)

    if skip_footer:
        file.end_above(file.last_line - skip_footer + 1)
    tail: list[Row] = []
    for batch in file.batches():
        rows = tail + batch
        cut = len(rows) - (0 if skip_footer == 0 else _possible_footer_rows(rows, file.header))
        see(rows[:cut])
        tail = rows[cut:]

    totals, subtotals = _find_totals(file, columns, tail)
    doubtful = None
    for row in tail:
        if skip_footer is None and count and (row.line in totals or _cannot_be_data(row, columns, nulls)):
            file.end_above(row.line)
            break
        could_be_note = (row.set_apart or _is_sentence(row)) and _breaks_shape(row, columns)
        if row.line in totals or _is_summary(row) or could_be_note:
            doubtful = doubtful or row
        see([row])
    if doubtful:
        file.warnings.append(
            Notice(
                "possible_totals",
                f'line {doubtful.line} ("{_label(doubtful)[:60]}") could be a total or a note, '
                "and was loaded as a row; "
                f"--skip-footer {file.lines_from(doubtful.line)} ends the table above it",
            )
        )
    if subtotals:
        file.warnings.append(
            Notice(
                "possible_totals",
                f"{subtotals:,} row(s) further up could be subtotals, and were loaded; if they are, remove them",
            )
        )
    return count


def _label(row: Row) -> str:
    return next(filter(None, row.cells))


def _is_summary(row: Row) -> bool:
    return len(_label(row)) < 100 and bool(_SUMMARY.fullmatch(_label(row)))


def _is_sentence(row: Row) -> bool:
    return bool(_NOTE.fullmatch(_label(row))) or len(re.findall(r"[^\W\d]{2,}", _label(row))) >= 3


def _is_unlabelled(row: Row) -> bool:
    return not row.cells[0] and all(map(looks_typed, filter(None, row.cells)))


def _possible_footer_rows(rows: Sequence[Row], header: Sequence[str]) -> int:
    """Return how many of the last rows must wait until the rest is known."""
    names, count = sum(map(bool, header)), 0
    for row in reversed(rows[-MAX_FOOTER_LINES:]):
        is_ragged = len(row.cells) < names or any(row.cells[len(header) :])
        is_loose_text = (is_ragged or sum(map(bool, row.cells)) <= names / 2) and not looks_typed(_label(row))
        if sum(map(len, row.cells)) > _LONGEST_FOOTER_ROW or not (
            is_loose_text or _is_summary(row) or _NOTE.fullmatch(_label(row)) or _is_unlabelled(row)
        ):
            break
        count += 1
    return count


def _breaks_shape(row: Row, columns: Sequence[Evidence]) -> bool:
    """Return whether a row is too short, or is empty in a column that every row above it fills."""
    cells = [*row.cells, *[None] * len(columns)]
    return any(
        column.filled and (cell is None or (not cell and not column.has_gaps))
        for column, cell in zip(columns, cells, strict=False)
    )


def _cannot_be_data(row: Row, columns: Sequence[Evidence], nulls: Collection[str]) -> bool:
    """No one sign is enough: the row's words, an empty line above it, text among values, or a missing cell."""
    label = _label(row)
    position = row.cells.index(label)
    if label in nulls or is_placeholder(label) or looks_typed(label) or any(r.convert(label) for r in READINGS):
        return False
    is_among_values = position < len(columns) and columns[position].is_typed
    if _is_summary(row):
        return is_among_values or (row.set_apart and _breaks_shape(row, columns))
    if _NOTE.fullmatch(label):
        return is_among_values or row.set_apart or _breaks_shape(row, columns)
    is_misfit = _breaks_shape(row, columns) or any(row.cells[len(columns) :])
    return is_misfit and row.set_apart + is_among_values + _is_sentence(row) >= 2


@dataclass
class _Sum:
    value: Decimal = Decimal(0)
    terms: int = 0

    def equals(self, total: Decimal) -> bool:
        """A sheet adds exact values and shows rounded ones, so each term may be off by half of its last digit."""
        half_digit = Decimal("0.5").scaleb(int(total.as_tuple().exponent))
        return abs(total - self.value) <= min(half_digit * (self.terms + 1), abs(total) / 1000)


def _find_totals(file: DelimitedFile, columns: Sequence[Evidence], tail: Sequence[Row]) -> tuple[set[int], int]:
    """Return the lines in `tail` that add up the rows above them, and the number of subtotals above `tail`."""
    candidates = {row.line: row for row in tail if _is_summary(row)}
    # A total without a label is the only row whose first cell is empty.
    unlabelled = [row for row in tail if not row.cells[0] and row.line not in candidates]
    if len(unlabelled) == 1 and columns[0].filled and not columns[0].has_gaps:
        candidates[unlabelled[0].line] = unlabelled[0]
    if not candidates:
        return set(), 0
    wanted = {position for row in candidates.values() for position, cell in enumerate(row.cells) if looks_typed(cell)}
    sums: dict[tuple[int, Reading], _Sum] = defaultdict(_Sum)
    totals, subtotals = set(), 0
    for batch in file.batches():
        for row in batch:
            if row.line in candidates and any(_adds_up(row, reading, sums) for reading in NUMERIC):
                totals.add(row.line)
            if row.line < tail[0].line and _is_summary(row):
                subtotals += 1
            for position in wanted.intersection(range(len(row.cells))):
                for reading in NUMERIC:
                    if number := _number(reading, row.cells[position]):
                        sums[position, reading].value += number
                        sums[position, reading].terms += 1
    return totals, subtotals


def _adds_up(row: Row, reading: Reading, sums: dict[tuple[int, Reading], _Sum]) -> bool:
    """Return whether each cell beside the label is its column's sum. A percentage is often a mean, and is passed."""
    proven = False
    for position, cell in enumerate(row.cells):
        if not cell or "%" in cell or is_placeholder(cell) or (cell == _label(row) and _is_summary(row)):
            continue
        total, above = _number(reading, cell), sums[position, reading]
        if total is None or not above.equals(total):
            return False
        proven |= above.terms >= _LEAST_TERMS
    return proven


def _number(reading: Reading, cell: str) -> Decimal | None:
    value = read_cell(reading, cell)
    return Decimal(value) if value and Decimal(value).is_finite() else None
