"""Choose each column's type, and stop where a file can be read in two ways."""

import re
from collections.abc import Mapping, Sequence

from latentpre_db.errors import InputError, quoted, refuse
from latentpre_db.files.amounts import find_amount, looks_typed, read_cell
from latentpre_db.files.evidence import Evidence
from latentpre_db.files.readings import AS_WRITTEN, NUMERIC, READINGS, TEXT, Reading
from latentpre_db.files.table import Hints, spelt
from latentpre_db.notices import Notice

_RIVALS = {".": ",", ",": ".", "dmy": "mdy", "mdy": "dmy"}
_CODE = re.compile(r"[0+][0-9 -]+")
_GROUPED_WITH_COMMAS = {"$", "US$", "USD", "£", "GBP", "¥", "JPY", "₹", "INR"}


def no_evidence_yet(names: Sequence[str], hints: Hints) -> list[Evidence]:
    text, numeric = spelt(hints.text, names, "--text"), spelt(hints.numeric, names, "--numeric")
    both = [f'"{name}" is in --text and in --numeric; keep one' for name in text if name in numeric]
    refuse("bad_argument", "a column has one type", both)
    allowed = [r for r in READINGS if not r.style or _RIVALS[r.style] not in (hints.decimal, hints.date_order)]
    given = {name: [r for r in allowed if r in NUMERIC and name in numeric] for name in (*text, *numeric)}
    return [Evidence(n, {"", *hints.null}, given.get(n, allowed), n in text, n in numeric) for n in names]


def choose_readings(columns: Sequence[Evidence], delimiter: str) -> tuple[list[Reading], list[Notice]]:
    """Return each column's reading, and what the user should know of them."""
    shown = {min(c.styles): c.name for c in reversed(columns) if c.is_typed and len(c.styles) == 1}
    chosen, notices = [], []
    for column in columns:
        if column.must_be_numeric and not column.readings:
            raise InputError("bad_file", f'--numeric: "{column.name}" cannot be read as numbers{_why_text(column)}')
        readings = column.readings if column.is_typed else [AS_WRITTEN if column.as_written else TEXT]
        if column.is_typed and column.two_ways and len(column.styles) > 1:
            style, witness = _settle(column, shown, delimiter)
            readings = [reading for reading in readings if reading.style == style]
            if witness:
                value, flag = read_cell(readings[0], column.two_ways), "--decimal" if style in ".," else "--date-order"
                message = f'in "{column.name}", {column.two_ways} was read as {value}, as "{witness}" suggests; '
                notices.append(Notice("style_inferred", f"{message}if that is wrong, give {flag}", [column.name]))
        chosen.append(readings[0])
        notices += _changes(column, readings[0]) if column.is_typed else _surprise(column)
    return chosen, notices


def _settle(column: Evidence, shown: Mapping[str, str], delimiter: str) -> tuple[str, str | None]:
    """Return the style of a column that fits two, and the other column that shows it, if one had to."""
    cell = column.two_ways or ""
    others = [style for style in column.styles if style in shown]
    if "dmy" in column.styles:
        if re.match(r"[0-9]+\.[0-9]+\.", cell):
            return "dmy", None
        if len(others) == 1:
            return others[0], shown[others[0]]
        raise InputError(
            "ambiguous_file",
            f'the dates in "{column.name}", such as {cell}, could have the day or the month first; '
            "give --date-order dmy or --date-order mdy",
        )
    # Money seldom has three decimals: $1,200 is twelve hundred, and $1.200 or 1.200 € may well be.
    currencies = set(column.dressed) - {"", "%"}
    has_decimal_point = ("," in cell and currencies <= _GROUPED_WITH_COMMAS) if currencies else "," not in cell
    if has_decimal_point and delimiter != ";" and others != [","]:
        return ".", None
    # Another column's 1,2 may be a list, so it never makes 3.125 a thousand times as large.
    if others == ["," if delimiter == ";" else "."] and "." not in cell:
        return others[0], shown[others[0]]
    raise InputError(
        "ambiguous_file",
        f'in the numbers of "{column.name}", such as {cell}, the mark could set off decimals or thousands; '
        "name the decimal mark with --decimal . or --decimal ,",
    )


def _surprise(column: Evidence) -> list[Notice]:
    """Say why a column stays text, if it looks like numbers or dates."""
    spoiled = column.spoiler and column.typed_cells > column.sampled_cells / 2 and not _CODE.fullmatch(column.spoiler)
    if spoiled or (column.readings and column.values):
        return [Notice("loaded_as_text", f'"{column.name}" is loaded as text{_why_text(column)}', [column.name])]
    return []


def _changes(column: Evidence, reading: Reading) -> list[Notice]:
    """Say what was dropped from a column's cells."""
    changes = []
    if example := column.first_dressed:
        value = read_cell(reading, example)
        changes.append(f'{column.dressed.total():,} formatted cell(s) became numbers, such as "{example}" to {value}')
    currencies = [unit for unit in column.dressed if unit not in ("", "%")]
    if len(currencies) > 1:
        changes.append(f"the currencies {', '.join(currencies)} were dropped and not converted")
    elif currencies and "" in column.examples:
        changes.append(f"only {column.dressed[currencies[0]]:,} of its {column.values:,} numbers name {currencies[0]}")
    if column.placeholders:
        which = quoted(cell for cell, _ in column.placeholders.most_common(5))
        changes.append(f"{column.placeholders.total():,} cell(s) became NULL ({which})")
    if "-" in column.placeholders and reading.is_number:
        changes[-1] += ", though a dash means zero in some accounting formats"
    message = f'in "{column.name}", {", and ".join(changes)}; --text keeps the column as written'
    return [Notice("cells_converted", message, [column.name])] * bool(changes)


def _why_text(column: Evidence) -> str:
    if column.doubt:
        return f", since {column.doubt}; --numeric reads each cell as a number all the same"
    assert column.spoiler is not None
    advice = "" if looks_typed(column.spoiler) else "; if that means a missing value, give it to --null"
    if (amount := find_amount(column.spoiler)) and amount.is_code and not column.must_be_numeric:
        advice = "; if that is a number, give --numeric"
    return f' because of the value "{column.spoiler[:40]}"{advice}'
