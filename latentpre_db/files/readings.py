"""The ways in which a cell's text can be read. Each returns the value as PostgreSQL takes it, or None."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, time
from functools import lru_cache, partial
from typing import NamedTuple

# No leading zero and no plus sign: those are codes and telephone numbers, which must stay as they are.
_WHOLE = re.compile(r"-?(?:0|[1-9][0-9]*)")
_NUMBERS = {
    mark: re.compile(
        rf"-?(?=[{mark}]?[0-9])(?:0|[1-9][0-9]*|[1-9][0-9]{{0,2}}(?:[{other}'\u2019\u00a0\u202f][0-9]{{3}})+)?"
        rf"(?:[{mark}][0-9]+(?:[eE][-+]?[0-9]{{1,3}})?|[eE][-+][0-9]{{1,3}})?"
    )
    for mark, other in (".,", ",.")
}
_NOT_FINITE = {"nan": "NaN", "inf": "Infinity", "infinity": "Infinity", "-inf": "-Infinity", "-infinity": "-Infinity"}
_CLOCK = re.compile(
    r"(?:T|,?\s+)([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:[.,]([0-9]{1,9}))?)?\s*([AP]M)?"
    r"\s*(Z|UTC|[-+](?:0[0-9]|1[0-5])(?::?[0-5][0-9])?)?$",
    re.IGNORECASE,
)
_DAY = re.compile(r"[0-9]+([-/.])[0-9]+\1[0-9]+|[0-9]+[- ][A-Za-z]+\.?[- ][0-9]+|[A-Za-z]+\.? [0-9]+,? [0-9]+")
_ORDERS = {"dmy": "%d %m %Y", "mdy": "%m %d %Y"}


class StoredNumber(str):
    """A number that a workbook holds as one, so that its point is a decimal point whatever the other cells have."""


class StoredText(str):
    """What a workbook holds as text."""


class Reading(NamedTuple):
    type: str
    style: str
    """The decimal mark or the order of day and month that this reading assumes, if any."""
    convert: Callable[[str], str | None]

    @property
    def is_number(self) -> bool:
        return self.type in ("bigint", "numeric")


def _boolean(text: str) -> str | None:
    return text.lower() if text.lower() in ("true", "false") else None


def _whole(text: str) -> str | None:
    text = text.replace("\u2212", "-")
    return text if len(text) <= 20 and _WHOLE.fullmatch(text) and abs(int(text)) < 2**63 else None


def _number(mark: str, text: str) -> str | None:
    if isinstance(text, StoredNumber):
        return str(text)
    text = text.replace("\u2212", "-")
    if len(text) > 1000 or not _NUMBERS[mark].fullmatch(text):
        return _NOT_FINITE.get(text.lower())
    return re.sub(rf"[^-+0-9eE{mark}]", "", text).replace(mark, ".")


def _grouped_whole(mark: str, text: str) -> str | None:
    return _whole(_number(mark, text) or "")


@lru_cache(maxsize=2**16)
def _day(order: str, words: str) -> str | None:
    for form in ("%Y %m %d", _ORDERS[order], "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"):
        with suppress(ValueError):
            return datetime.strptime(words, form).date().isoformat()
    return None


def _date(order: str, text: str) -> str | None:
    is_day = len(text) < 20 and _DAY.fullmatch(text)
    return _day(order, re.sub(r"(?i)(?:(?<=sep)t)?[-/., ]+", " ", text)) if is_day else None


def _moment(zoned: bool, order: str, text: str) -> str | None:
    found = _CLOCK.search(text) if len(text) < 80 else None
    if not found:
        return None if zoned else _date(order, text)
    hour, minute, second, fraction, half, zone = found.groups()
    day = _date(order, text[: found.start()])
    if not day or bool(zone) != zoned or (half and int(hour) > 12):
        return None
    try:
        clock = time(int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour), int(minute), int(second or 0))
    except ValueError:
        return None
    return f"{day} {clock}.{fraction or 0} {zone or ''}"


TEXT = Reading("text", "", lambda text: text.replace("\r\n", "\n").replace("\r", "\n"))
AS_WRITTEN = Reading("text", "", str)
# A column gets the first type that reads all of its cells.
READINGS = [
    Reading("boolean", "", _boolean),
    Reading("bigint", "", _whole),
    *(Reading("bigint", mark, partial(_grouped_whole, mark)) for mark in ".,"),
    *(Reading("numeric", mark, partial(_number, mark)) for mark in ".,"),
    *(Reading("date", order, partial(_date, order)) for order in ("dmy", "mdy")),
    *(Reading("timestamp", order, partial(_moment, False, order)) for order in ("dmy", "mdy")),
    *(Reading("timestamptz", order, partial(_moment, True, order)) for order in ("dmy", "mdy")),
]
NUMERIC = [reading for reading in READINGS if reading.type == "numeric"]
