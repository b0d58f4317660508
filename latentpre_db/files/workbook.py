"""The rows of a workbook's sheet, through openpyxl."""

import re
import warnings
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from latentpre_db.errors import InputError, needs_extra, quoted
from latentpre_db.files.grid import SAMPLED_LINES, Row, with_text
from latentpre_db.files.readings import StoredNumber, StoredText
from latentpre_db.files.table import Hints
from latentpre_db.files.text import reading
from latentpre_db.notices import Notice
from latentpre_db.policy import spelling_of

with needs_extra("files"):
    import openpyxl


class Sheet:
    delimiter = ""
    encoding: str | None = None

    def __init__(self, path: Path, hints: Hints) -> None:
        self.path, self.notices = path, list[Notice]()
        # openpyxl warns of each style or chart that it cannot keep.
        with reading(path), warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            sheets = {s.title: s for s in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets}
            widths = {name: _width(sheet) for name, sheet in sheets.items() if sheet.sheet_state == "visible"}
            # A sheet of notes has one column.
            shown = [name for name in widths if widths[name] > 1] or [name for name in widths if widths[name]]
            name = spelling_of(hints.sheet, list(sheets)) if hints.sheet else shown[0] if len(shown) == 1 else None
            rows = list(_rows(sheets[name])) if name else []
        if not name and (shown or hints.sheet):
            raise InputError(
                "bad_argument" if hints.sheet else "ambiguous_file",
                f"{path} has the sheets {quoted(sheets if hints.sheet else shown)}; name one of them with --sheet",
            )
        if others := [other for other in widths if widths[other] and other != name and not hints.sheet]:
            message = f'the sheet "{name}" was read, and not {quoted(others)}; if that is wrong, give --sheet'
            self.notices.append(Notice("rows_left_out", message))
        # As in its export to CSV, each row is as long as the longest.
        width, self.last_line = max((row.reach for row in rows), default=0), rows[-1].line if rows else 0
        for cells in (cells for row in rows for cells in (row.cells, row.written)):
            cells[:] = cells[:width] + [""] * (width - len(cells))
        self._rows = rows
        self.start = list(self.rows((hints.skip_lines or 0) + 1, None))[:SAMPLED_LINES]

    def rows(self, first: int, last: int | None) -> Iterator[Row]:
        return (row for row in self._rows if first <= row.line <= (last or self.last_line))

    def text_of(self, line: int) -> str:
        return next(self.rows(line, None)).label


def _width(sheet: Any) -> int:
    return max((row.filled for row in islice(_rows(sheet), SAMPLED_LINES)), default=0)


def _rows(sheet: Any) -> Iterator[Row]:
    # Some programs state a sheet's size wrongly.
    sheet.reset_dimensions()
    written = ([_text(cell) for cell in cells] for cells in sheet.iter_rows())
    return with_text((line, [type(c)(c.strip()) for c in cells], cells) for line, cells in enumerate(written, 1))


def _text(cell: Any) -> str:
    """Return a value as text that can be read in only one way."""
    value = cell.value
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value).lower()
    if isinstance(value, int | float):
        # A sheet keeps 15 digits of a fraction, and the rest are noise.
        digits = str(value) if isinstance(value, int) else f"{Decimal(f'{value:.15g}'):f}"
        is_code = digits.isdigit() and re.fullmatch("00+", cell.number_format or "")
        return StoredText(digits.zfill(len(cell.number_format))) if is_code else StoredNumber(digits)
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    return StoredText(value)
