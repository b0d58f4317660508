"""The table in a grid. Its rows are read once for the columns' types, and again for their values."""

from collections.abc import Iterator, Sequence
from itertools import takewhile

from latentpre_db import limits
from latentpre_db.errors import InputError
from latentpre_db.files import footer
from latentpre_db.files.amounts import is_placeholder, read_cell
from latentpre_db.files.column_types import choose_readings, no_evidence_yet
from latentpre_db.files.grid import Grid, Row
from latentpre_db.files.header import find_header, has_units
from latentpre_db.files.readings import AS_WRITTEN, Reading
from latentpre_db.files.table import Hints, Table, column_names
from latentpre_db.notices import Notice

_BATCH_ROWS = 5000


class GridTable:
    def __init__(self, grid: Grid, hints: Hints) -> None:
        if not grid.start:
            raise InputError("too_few_rows", f"{grid.path} has no header and no rows; check the path")
        self._grid, self._hints = grid, hints
        self._header = find_header(grid.start) if hints.skip_lines is None else grid.start[0]
        names, renamed = column_names(self._header.cells)
        self._columns, self._notices = no_evidence_yet(names, hints), [*grid.notices, *renamed]
        self._may_drop = hints.skip_footer != 0
        below = grid.start.index(self._header) + 1
        self._size, self._asides = (
            0,
            {row.line for row in grid.start[below : below + 1] if has_units(row) and self._may_drop},
        )
        self._last: int | None = None
        if titles := grid.start[: below - 1]:
            self._left_out(len(titles), "above the header", titles[0].line, "give --skip-lines")

    def read(self) -> Table:
        self._survey()
        if not self._size:
            raise InputError("too_few_rows", f"{self._grid.path} has a header and 0 rows; check the file")
        readings, notices = choose_readings(self._columns, self._grid.delimiter)
        named = list(zip(self._header.cells, self._columns, readings, strict=True))
        values = [column.could_hold(name, reading) for name, column, reading in named if reading.type != "text"]
        if values and all(values) and self._hints.skip_lines is None:
            raise InputError(
                "bad_file",
                f"the first row of {self._grid.path} looks like data, not like column names; add a header, "
                f"or give --skip-lines {self._header.line - 1} if it is one",
            )
        for name, column, _ in named:
            if name and not column.filled and not self._grid.delimiter:
                message = f'"{name}" is empty; if it has formulas, open the workbook and save it, to work them out'
                notices.append(Notice("empty_column", message, [column.name]))
        # A column with no name and no cells is a delimiter at the end of each line.
        kept = {position: reading for position, (name, column, reading) in enumerate(named) if name or column.filled}
        types = {self._columns[position].name: reading.type for position, reading in kept.items()}
        return Table(types, self._size, self._values(kept), self._notices + notices, self._grid.encoding)

    def _survey(self) -> None:
        """Show the table's rows to the columns, and find the lines that are none."""
        if self._hints.skip_footer:
            self._end_above(self._grid.last_line - self._hints.skip_footer + 1)
        tail: list[Row] = []
        for batch in self._batches():
            rows = tail + batch
            cut = len(rows) - self._may_drop * footer.possible_footer(rows, self._header)
            self._see_all_but_asides(rows[:cut])
            tail = rows[cut:]
        if self._asides:
            what = "inside the table, as units, headings, notes or repeats of the header,"
            self._left_out(len(self._asides), what, min(self._asides), "give --skip-footer 0")
        if tail:
            self._see_tail(tail)

    def _see_all_but_asides(self, rows: list[Row]) -> None:
        start = 0
        for position, row in enumerate(rows):
            if (is_repeat := row.cells == self._header.cells) or row.filled == 1 < len(self._columns):
                self._see(rows[start:position])
                start = position
                if is_repeat or (self._may_drop and footer.is_heading(row, self._columns)):
                    self._asides.add(row.line)
                    start += 1
        self._see(rows[start:])

    def _see_tail(self, tail: list[Row]) -> None:
        # A total without a label is the only row whose first cell is empty.
        one_unlabelled = sum(not row.cells[0] for row in tail) == 1 and not self._columns[0].has_gaps
        doubtful = []
        for row in tail:
            could_be_total = footer.is_summary(row) or (one_unlabelled and not row.cells[0])
            may_end = self._hints.skip_footer is None and self._size
            if may_end and (
                footer.starts_footer(row, self._columns) or (could_be_total and footer.adds_up(row, self._above(row)))
            ):
                self._end_above(row.line)
                break
            doubtful += [row] * footer.could_be_footer(row, self._columns)
            self._see([row])
        for row in doubtful[:1]:
            message = f'line {row.line} ("{row.label[:60]}") could be a total or a note, and was loaded as a row; '
            message += f"--skip-footer {self._grid.last_line - row.line + 1} ends the table above it"
            self._notices.append(Notice("possible_totals", message))
        if any(map(footer.is_summary, tail)) and (count := sum(map(footer.is_summary, self._above(tail[0])))):
            message = f"{count:,} row(s) further up could be subtotals, and were loaded; if they are, remove them"
            self._notices.append(Notice("possible_totals", message))

    def _see(self, rows: list[Row]) -> None:
        self._size += len(rows)
        for column, cells in zip(self._columns, self._by_column(rows), strict=False):
            column.see(cells)

    def _values(self, readings: dict[int, Reading]) -> Iterator[Sequence[object]]:
        for batch in self._batches():
            trimmed, columns = self._by_column(batch), []
            written = self._by_column(batch, as_written=True) if self._hints.text else trimmed
            for position, reading in readings.items():
                cells = (written if reading is AS_WRITTEN else trimmed)[position]
                values = {cell: read_cell(reading, cell) for cell in set(cells) - self._columns[position].nulls}
                if any(value is None and not is_placeholder(cell) for cell, value in values.items()):
                    raise InputError("source_changed", f"{self._grid.path} changed while it was read; load it again")
                columns.append(map(values.get, cells))
            yield from zip(*columns, strict=True)

    def _rows(self) -> Iterator[Row]:
        rows = self._grid.rows(self._header.line, self._last)
        return (row for row in rows if row.line > self._header.line and row.line not in self._asides)

    def _above(self, end: Row) -> Iterator[Row]:
        return takewhile(lambda row: row.line < end.line, self._rows())

    def _batches(self) -> Iterator[list[Row]]:
        batch, characters = [], 0
        for row in self._rows():
            batch.append(row)
            characters += sum(map(len, row.written))
            if len(batch) == _BATCH_ROWS or characters > limits.MAX_ROW_CHARACTERS:
                yield batch
                batch, characters = [], 0
        yield from filter(None, [batch])

    def _by_column(self, rows: list[Row], *, as_written: bool = False) -> list[tuple[str, ...]]:
        """A row may lack only cells that have no name, and have only empty ones to spare."""
        width, least, fitted = len(self._columns), self._header.reach, []
        for row in rows:
            cells = row.written if as_written else row.cells
            if len(cells) != width and (len(cells) < least or row.reach > width):
                raise InputError(
                    "bad_file",
                    f"line {row.line} of {self._grid.path} has {len(cells)} cells, not {least}; mend that line, "
                    "or give "
                    "--delimiter or --skip-lines if the header was "
                    f"misread{footer.footer_advice(self._grid, row.line)}",
                )
            fitted.append(cells if len(cells) == width else [*cells, *[""] * width][:width])
        return list(zip(*fitted, strict=True))

    def _end_above(self, line: int) -> None:
        if line <= self._header.line + 1:
            raise InputError("bad_argument", f"--skip-footer leaves no row of {self._grid.path}; give a smaller number")
        self._last, remedy = line - 1, "give --skip-footer with the right number, or 0"
        self._left_out(self._grid.last_line - self._last, "below the table", line, remedy)

    def _left_out(self, count: int, where: str, line: int, remedy: str) -> None:
        shown = self._grid.text_of(line)[:60]
        message = (
            f'{count:,} line(s) {where} were left out, from line {line} ("{shown}") on; if that is wrong, {remedy}'
        )
        self._notices.append(Notice("rows_left_out", message))
