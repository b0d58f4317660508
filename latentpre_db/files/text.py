"""Turn a file's bytes into lines of text: xopen unpacks them, and chardet names their encoding."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path

import chardet
from xopen import xopen

from latentpre_db import limits
from latentpre_db.errors import InputError
from latentpre_db.notices import Notice

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
# One for each script. Given a second Latin one, chardet reads £5 as Ł5.
_CODE_PAGES = ("cp1252", "cp1251", "cp932", "cp949", "gb18030")
# chardet is shown the first block, and the first few in a hundred megabytes that are not plain ASCII.
_BLOCK_BYTES, _BLOCKS_SEARCHED, _BLOCKS_SHOWN = 4096, 25_000, 40
_OTHERS = "A workbook must be saved as .xlsx, and a Parquet file named .parquet"


def encoding_of(sample: bytes) -> str:
    found = chardet.detect(sample, include_encodings=_UNICODE + _CODE_PAGES, prefer_superset=False, compat_names=False)
    return "utf-8" if found["encoding"] in (None, "ascii") else str(found["encoding"])


def guess_encoding(path: Path) -> tuple[str, list[Notice]]:
    """Return the file's encoding, with a notice if it is a code page, which no file states."""
    with reading(path), xopen(path, "rb", threads=0) as file:
        blocks = islice(iter(partial(file.read, _BLOCK_BYTES), b""), _BLOCKS_SEARCHED)
        sample = next(blocks, b"") + b"".join(islice((b for b in blocks if not b.isascii()), _BLOCKS_SHOWN))
    if (encoding := encoding_of(sample)) in _UNICODE:
        return encoding, []
    word = "".join(re.findall(r"\w{0,20}[^\0-\x7f]\w{0,20}", sample.decode(encoding, "ignore"))[:1])
    message = (
        f'the file is not UTF-8, and was read as {encoding}, which gives "{word}"; if that is wrong, give --encoding'
    )
    return encoding, [Notice("encoding_guessed", message)]


def lines(path: Path, encoding: str) -> Iterator[str]:
    """Yield the lines, with their endings as they are."""
    limit = limits.MAX_ROW_CHARACTERS
    with reading(path), _decoding(path, encoding), xopen(path, "rt", threads=0, encoding=encoding, newline="") as file:
        for number, line in enumerate(iter(partial(file.readline, limit + 1), ""), 1):
            if "\0" in line:
                raise InputError(
                    "bad_file", f"line {number} of {path} has a zero byte; remove it, or give --encoding. {_OTHERS}"
                )
            if len(line) > limit:
                raise InputError(
                    "over_limit",
                    f"line {number} of {path} is longer than the limit of {limit:,} characters; "
                    "check that the file is a table with a row on each line",
                )
            # Files that were joined have byte-order marks further down, and old tools end a file with Ctrl-Z.
            yield line.lstrip("\ufeff").rstrip("\x1a")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read the file into the remedy. Each library, and each of xopen's backends, has its own."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            "cannot_read_file", f"cannot read {path}: {reason}; check the path, and that the file is whole"
        ) from None


@contextmanager
def _decoding(path: Path, encoding: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError:
        raise InputError(
            "wrong_encoding", f"{path} is not {encoding} text; name its encoding with --encoding. {_OTHERS}"
        ) from None
    except LookupError:
        raise InputError("bad_argument", f"there is no encoding {encoding!r}; give one such as cp1250") from None
