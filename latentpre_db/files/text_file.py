"""Read the lines of a text file, plain or gzipped, in whichever encoding it has."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from latentpre_db import limits
from latentpre_db.errors import InputError
from latentpre_db.files.encoding import marked_encoding
from latentpre_db.notices import Notice

_SAMPLED_CHARACTERS = 1_000_000
_SAMPLED_LINES = 300
_WESTERN = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ\u00a0\u2019"
_NOT_TEXT = {b"PK\x03\x04": "a workbook or a zip archive", b"\xd0\xcf\x11\xe0": "a workbook", b"PAR1": "a Parquet file"}


class TextFile:
    """A file whose encoding has been found. Its lines can be read more than once."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.warnings: list[Notice] = []
        self.encoding = self._find_encoding(encoding)

    def lines(self) -> Iterator[str]:
        try:
            for line in self._raw_lines(self.encoding, "strict"):
                if "\0" in line:
                    raise InputError(
                        "bad_file",
                        f"{self.path} holds zero bytes, which no text has; check the file, or give --encoding",
                    )
                # Files that were joined have byte-order marks further down, and old tools end a file with Ctrl-Z.
                yield line.lstrip("\ufeff").rstrip("\x1a")
        except UnicodeError:
            raise InputError(
                "wrong_encoding", f"{self.path} is not {self.encoding} text; name its encoding with --encoding"
            ) from None

    def _raw_lines(self, encoding: str, errors: str) -> Iterator[str]:
        limit = limits.MAX_ROW_CHARACTERS
        with self._bytes() as file, io.TextIOWrapper(file, encoding, errors) as text:
            for number, line in enumerate(iter(partial(text.readline, limit + 1), ""), 1):
                if len(line) > limit:
                    raise InputError(
                        "over_limit",
                        f"line {number} of {self.path} is longer than the limit of {limit:,} characters; "
                        "check that the file is a table with a row on each line",
                    )
                yield line

    @contextmanager
    def _bytes(self) -> Iterator[IO[bytes] | gzip.GzipFile]:
        try:
            with self.path.open("rb") as file:
                yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        except (OSError, EOFError, zlib.error) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                "cannot_read_file", f"cannot read {self.path}: {reason}; check the path, and that the file is whole"
            ) from None

    def _find_encoding(self, asked: str | None) -> str:
        with self._bytes() as file:
            start = file.read(4096)
        if kind := _NOT_TEXT.get(start[:4]):
            raise InputError("bad_file", f"{self.path} is {kind}; save it as CSV first")
        if asked:
            try:
                "".encode(asked)
            except LookupError:
                raise InputError(
                    "bad_argument", f"there is no encoding {asked!r}; give one such as utf-8, cp1252 or cp1251"
                ) from None
            return codecs.lookup(asked).name
        return marked_encoding(start) or ("utf-8" if self._is_utf8() else self._western())

    def _is_utf8(self) -> bool:
        """Look no further than a line that is over the limit: the file will be refused there."""
        limit = limits.MAX_ROW_CHARACTERS
        with self._bytes() as file, io.TextIOWrapper(file, "utf-8") as text:
            try:
                while text.read(_SAMPLED_CHARACTERS) and len(text.readline(limit + 1)) <= limit:
                    pass
            except UnicodeError:
                return False
        return True

    def _western(self) -> str:
        """No file states its code page. Windows' Western one is assumed, aloud, if the text looks right in it."""
        odd: dict[int, bytes] = {}
        has_utf8 = False
        for number, line in enumerate(self._raw_lines("utf-8", "surrogateescape"), 1):
            if line.isascii():
                continue
            if not re.search("[\udc80-\udcff]", line):
                has_utf8 = True
                continue
            odd[number] = line.encode("utf-8", "surrogateescape")
            if len(odd) == _SAMPLED_LINES or sum(map(len, odd.values())) > _SAMPLED_CHARACTERS:
                break
        words = re.findall(r"[^\0-@\[-`{-\x7f]+", b"".join(odd.values()).decode("cp1252", "replace"))
        words = [word for word in words if not word.isascii()]
        if has_utf8 or not all(map(_looks_western, words)):
            raise InputError(
                "ambiguous_file",
                f"line {min(odd)} of {self.path} is not UTF-8, and its code page cannot be told; "
                "name it with --encoding, such as cp1252, cp1250, cp1251 or shift_jis",
            )
        self.warnings.append(
            Notice(
                "encoding_guessed",
                "the file is not UTF-8, and was read as Windows-1252, "
                f'which gives "{words[0][:60]}" on line {min(odd)}; '
                "if that is wrong, give --encoding",
            )
        )
        return "cp1252"


def _looks_western(word: str) -> bool:
    if not re.search("[A-Za-z]", word):
        return len(word) <= 2 and "\ufffd" not in word
    inner = word.strip("\u2018\u2019\u201c\u201d\u2013\u2014\u2026«»°€®™\u00ba\u00aa").lower()
    return all(letter.isascii() or letter in _WESTERN for letter in inner) and not re.search(r"[^\0-\x7f]{4}", inner)
