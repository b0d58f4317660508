"""The rows of a CSV or TSV file."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path

from latentpre_db import limits
from latentpre_db.errors import InputError
from latentpre_db.files import text
from latentpre_db.files.footer import footer_advice
from latentpre_db.files.grid import SAMPLED_LINES, Row, with_text
from latentpre_db.files.table import Hints


class DelimitedFile:
    encoding: str | None

    def __init__(self, path: Path, hints: Hints) -> None:
        csv.field_size_limit(2**30)
        self.path, self._escaped = path, hints.escaped_quotes
        self.encoding, self.notices = (hints.encoding, []) if hints.encoding else text.guess_encoding(path)
        first, sample = (hints.skip_lines or 0) + 1, list[str]()
        for line in self._lines(first, first + SAMPLED_LINES):
            sample.append(line)
            if sum(map(len, sample)) > limits.MAX_ROW_CHARACTERS:
                break
        if declared := re.fullmatch(r'"?sep=(.)"?\s*', "".join(sample[:1]), re.IGNORECASE):
            first, sample = first + 1, sample[1:]
        self.delimiter = hints.delimiter or (declared[1] if declared else _find_delimiter(sample))
        # The spaces after a delimiter are a cell's own, unless the file sets its quoted cells off by them.
        self._spaced = bool(re.search(rf'(^|{re.escape(self.delimiter)}) +"[^"]', "".join(sample), re.MULTILINE))
        self.start = list(with_text(self._split(sample, first, strict=False)))

    @cached_property
    def last_line(self) -> int:
        empty = re.compile(rf'(?:\s|""|{re.escape(self.delimiter)})*+')
        return max(number for number, line in enumerate(self._lines(1, None), 1) if not empty.fullmatch(line))

    def rows(self, first: int, last: int | None) -> Iterator[Row]:
        return with_text(self._split(self._lines(first, last), first, strict=True))

    def text_of(self, line: int) -> str:
        return next(self._lines(line, line)).strip()

    def _lines(self, first: int, last: int | None) -> Iterator[str]:
        lines = islice(text.lines(self.path, str(self.encoding)), first - 1, last)
        if self._escaped:
            return (re.sub(r'\\(["\\])', lambda found: found[1].replace('"', '""'), line) for line in lines)
        return lines

    def _split(self, lines: Iterable[str], first: int, *, strict: bool) -> Iterator[tuple[int, list[str], list[str]]]:
        line, characters, latest = first, 0, ""

        def measured() -> Iterator[str]:
            nonlocal characters, latest
            for latest in lines:
                characters += len(latest)
                if characters > limits.MAX_ROW_CHARACTERS:
                    raise InputError(
                        "over_limit",
                        f"the row that starts on line {line} of {self.path} is longer than the limit of "
                        f"{limits.MAX_ROW_CHARACTERS:,} characters; check it for an unclosed quote",
                    )
                yield latest

        reader = csv.reader(measured(), delimiter=self.delimiter, skipinitialspace=self._spaced, strict=strict)
        try:
            for written in reader:
                yield line, list(map(str.strip, written)), written
                line, characters = first + reader.line_num, 0
        except csv.Error as error:
            advice = 'if the file writes a quote as \\", give --escaped-quotes'
            if '\\"' not in latest:
                advice = f'inside a quoted cell, write a quote as ""{footer_advice(self, line)}'
            raise InputError(
                "bad_file", f"the row on line {line} of {self.path} has a stray or unclosed quote ({error}); {advice}"
            ) from None


def _find_delimiter(lines: list[str]) -> str:
    """Return the mark that cuts the most rows into the same number of cells. csv.Sniffer fails below a title."""
    # The commas in a title or a note must not tip the balance against semicolons.
    table = [line for line in lines if re.search(r"[,;|](?! )|\t", line)]
    if len(table) < sum(bool(line.strip()) for line in lines) / 2 or any(line.count('"') % 2 for line in lines):
        table = lines

    def evenness(delimiter: str) -> tuple[int, int]:
        widths = Counter(map(len, filter(any, csv.reader(table, delimiter=delimiter, skipinitialspace=True))))
        rows, width = max(((rows, width) for width, rows in widths.items()), default=(0, 1))
        return (rows, width) if width > 1 else (0, 0)

    return max(",;\t|", key=evenness)
