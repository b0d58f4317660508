"""Read a CSV or TSV file as people save it, a batch of rows at a time."""

import csv
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from latentpre_db import limits
from latentpre_db.errors import InputError
from latentpre_db.files.header import find_delimiter, find_header
from latentpre_db.files.text_file import TextFile
from latentpre_db.notices import Notice

MAX_FOOTER_LINES = 50
_BATCH_ROWS = 5000
_SAMPLED_LINES = 300


class Row(NamedTuple):
    line: int
    """The number of the row's first line in the file."""
    cells: list[str]
    set_apart: bool
    """Whether the table's first empty line is right above the row."""


class DelimitedFile:
    """A file whose delimiter and header have been found. Its rows can be read more than once."""

    def __init__(self, text: TextFile, *, delimiter: str | None, skip_lines: int | None) -> None:
        self.path = text.path
        self.warnings = list(text.warnings)
        self.lines_above = skip_lines or 0
        self.repeated_headers = 0
        self._text = text
        self._end: int | None = None
        csv.field_size_limit(2**30)
        start = self._sample()
        if start and (declared := re.fullmatch(r'"?sep=(.)"?\s*', start[0], re.IGNORECASE)):
            delimiter, start, self.lines_above = delimiter or declared[1], start[1:], self.lines_above + 1
        self.delimiter = delimiter or find_delimiter(start)
        title, self.header = find_header(start, self.delimiter, detect_title=skip_lines is None)
        if not self.header:
            raise InputError("too_few_rows", f"{self.path} has no header and no rows; check the path")
        if titles := [line.strip() for line in start[:title] if self._has_text(line)]:
            self.warnings.append(
                Notice(
                    "rows_left_out",
                    f'{len(titles)} line(s) above the header were left out, from "{titles[0][:60]}" on; '
                    "if that is wrong, give --skip-lines",
                )
            )
        self.lines_above += title

    @cached_property
    def last_line(self) -> int:
        """The number of the last line that has any text."""
        return max(number for number, line in enumerate(self._text.lines(), 1) if self._has_text(line))

    def lines_from(self, line: int) -> int:
        """Return the --skip-footer that leaves out this line and those below it."""
        return self.last_line - line + 1

    def end_above(self, line: int) -> None:
        """Leave out this line and those below it from now on."""
        if line <= self.lines_above + 2:
            raise InputError("bad_argument", f"--skip-footer leaves no row of {self.path}; give a smaller number")
        self._end = line - 1
        text = next(islice(self._text.lines(), self._end, None)).strip()
        self.warnings.append(
            Notice(
                "rows_left_out",
                f'{self.lines_from(line)} line(s) below the table were left out, from line {line} ("{text[:60]}") on; '
                "if that is wrong, give --skip-footer with the right number, or 0",
            )
        )

    def batches(self) -> Iterator[list[Row]]:
        """Yield the rows below the header, with cells trimmed. Empty rows and repeats of the header are left out."""
        limit = limits.MAX_ROW_CHARACTERS
        line, row_characters, batch_characters = self.lines_above + 1, 0, 0

        def measured_lines() -> Iterator[str]:
            nonlocal row_characters
            for text in islice(self._text.lines(), self.lines_above, self._end):
                row_characters += len(text)
                if row_characters > limit:
                    raise InputError(
                        "over_limit",
                        f"the row that starts on line {line} of {self.path} is longer than the limit of {limit:,} "
                        "characters; check it for an unclosed quote",
                    )
                yield text

        reader = csv.reader(measured_lines(), delimiter=self.delimiter, skipinitialspace=True, strict=True)
        batch: list[Row] = []
        headers, rows, rows_above_gap = 0, 0, 0
        try:
            for written in reader:
                cells = [cell.strip() for cell in written]
                if not any(cells):
                    rows_above_gap = rows_above_gap or rows
                elif not headers or cells == self.header:
                    headers += 1
                else:
                    batch.append(Row(line, cells, 0 < rows == rows_above_gap))
                    rows += 1
                    batch_characters += row_characters
                line, row_characters = self.lines_above + reader.line_num + 1, 0
                if len(batch) == _BATCH_ROWS or batch_characters > limit:
                    yield batch
                    batch, batch_characters = [], 0
        except csv.Error as error:
            raise InputError(
                "bad_file",
                f"the row on line {line} of {self.path} has a stray or unclosed quote ({error}); "
                f'inside a quoted cell, write a quote as ""{self._footer_advice(line)}',
            ) from None
        self.repeated_headers = headers - 1
        if batch:
            yield batch

    def columns(self, rows: Sequence[Row]) -> list[tuple[str, ...]]:
        """Return the rows' cells, column by column. A row that does not fit the header is refused."""
        width = len(self.header)
        fitted = [row.cells if len(row.cells) == width else self._fitted(row) for row in rows]
        return list(zip(*fitted, strict=True)) or [()] * width

    def _fitted(self, row: Row) -> list[str]:
        width = len(self.header)
        least = max(position for position, name in enumerate(self.header, 1) if name)
        if len(row.cells) < least or any(row.cells[width:]):
            raise InputError(
                "bad_file",
                f"line {row.line} of {self.path} has {len(row.cells)} cells, not {least}; mend that line, "
                f"or give --delimiter or --skip-lines if the header was misread{self._footer_advice(row.line)}",
            )
        return [*row.cells, *[""] * width][:width]

    def _footer_advice(self, line: int) -> str:
        if any(map(self._has_text, islice(self._text.lines(), line + MAX_FOOTER_LINES, None))):
            return ""
        return f"; if the table ends above it, give --skip-footer {self.lines_from(line)}"

    def _has_text(self, line: str) -> bool:
        return bool(line.replace(self.delimiter, "").replace('""', "").strip())

    def _sample(self) -> list[str]:
        sample, characters = [], 0
        for line in islice(self._text.lines(), self.lines_above, self.lines_above + _SAMPLED_LINES):
            sample.append(line)
            characters += len(line)
            if characters > limits.MAX_ROW_CHARACTERS:
                break
        return sample
