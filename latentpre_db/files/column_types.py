"""Work out each column's type from all of its cells, and stop where a file can be read in two ways."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from latentpre_db.errors import InputError, quoted
from latentpre_db.files.amounts import Amount, find_amount, is_placeholder, looks_typed, read_cell
from latentpre_db.files.readings import READINGS, TEXT, Reading
from latentpre_db.notices import Notice

_RIVALS = {".": ",", ",": ".", "dmy": "mdy", "mdy": "dmy"}
_CODE = re.compile(r"[0+][0-9 -]+")
_GROUPED_WITH_COMMAS = {"$", "US$", "USD", "£", "GBP", "¥", "JPY", "₹", "INR"}


@dataclass
class Evidence:
    """What the cells of one column allow so far."""

    name: str
    readings: list[Reading] = field(default_factory=lambda: list(READINGS))
    must_be_numeric: bool = False
    filled: bool = False
    has_gaps: bool = False
    values: int = 0
    """The cells that some reading has read."""
    placeholders: Counter[str] = field(default_factory=Counter)
    dressed: Counter[str] = field(default_factory=Counter)
    """How many cells are amounts and not plain numbers, by their unit."""
    examples: dict[str, str] = field(default_factory=dict)
    """A cell for each unit. The one for no unit is not zero, which is the same in every unit."""
    first_dressed: str | None = None
    possible_codes: int = 0
    two_ways: str | None = None
    """A cell that the remaining readings disagree on."""
    spoiler: str | None = None
    """The cell that ruled out the last reading."""
    sampled_cells: int = 0
    typed_cells: int = 0

    def see(self, cells: Sequence[str], nulls: Collection[str]) -> None:
        if not self.sampled_cells:
            sample = [cell for cell in cells[:1000] if cell not in nulls and not is_placeholder(cell)]
            self.sampled_cells = len(sample)
            self.typed_cells = sum(map(looks_typed, sample))
        counts = Counter(cells)
        self.has_gaps |= "" in counts
        for cell, count in counts.items():
            if cell in nulls:
                continue
            self.filled = True
            if not self.readings:
                return
            self._see_cell(cell, count)

    def _see_cell(self, cell: str, count: int) -> None:
        unit = ""
        if self.readings[0].style == "" and self.readings[0].convert(cell):
            # A plain whole number suits every numeric reading alike, so the others need not be tried.
            kinds = ("boolean",) if self.readings[0].type == "boolean" else ("bigint", "numeric")
            self.readings = [reading for reading in self.readings if reading.type in kinds]
        elif values := {reading: value for reading in self.readings if (value := reading.convert(cell))}:
            self._narrow(cell, values)
        elif is_placeholder(cell):
            self.placeholders[cell] += count
            return
        elif (amount := find_amount(cell)) and (self.must_be_numeric or not amount.is_code):
            self._see_amount(cell, count, amount)
            unit = amount.unit
        else:
            self._narrow(cell, {})
        self.values += count
        if unit not in self.examples and (unit or re.search("[1-9]", cell)):
            self.examples[unit] = cell

    def _see_amount(self, cell: str, count: int, amount: Amount) -> None:
        self._narrow(cell, {reading: value for reading in self.readings if (value := amount.read(reading))})
        self.dressed[amount.unit] += count
        self.possible_codes += count * amount.could_be_code
        self.first_dressed = self.first_dressed or cell

    def _narrow(self, cell: str, values: dict[Reading, str]) -> None:
        self.readings = list(values)
        if not values:
            self.spoiler = cell
        elif self.two_ways is None and _disagree(values):
            self.two_ways = cell

    @property
    def doubt(self) -> str | None:
        """Why the column is not taken for numbers, although each of its cells can be read as one."""
        if self.must_be_numeric or not self.readings or not self.dressed:
            return None
        currencies = [cell for unit, cell in self.examples.items() if unit not in ("", "%")]
        if "%" in self.examples and len(self.examples) > 1:
            other = next(cell for unit, cell in self.examples.items() if unit != "%")
            return f'it mixes percentages with other numbers ("{self.examples["%"]}" and "{other}")'
        if len(currencies) > 1:
            return f'it mixes currencies ("{currencies[0]}" and "{currencies[1]}")'
        if self.possible_codes == self.values:
            return f'its values, such as "{self.first_dressed}", could be codes'
        return None

    @property
    def is_typed(self) -> bool:
        return bool(self.readings) and (self.must_be_numeric or (self.values > 0 and not self.doubt))

    @property
    def styles(self) -> set[str]:
        return {reading.style for reading in self.readings}


def choose_readings(columns: Sequence[Evidence], delimiter: str, asked: Collection[str]) -> list[Reading]:
    """Return each column's reading. `asked` holds the decimal mark and the date order, where the user gave them."""
    # A column that can be read in only one way settles the others.
    settled = {style for column in columns if column.is_typed and len(column.styles) == 1 for style in column.styles}
    chosen = []
    for column in columns:
        readings = [r for r in column.readings if _RIVALS.get(r.style) not in asked] if column.is_typed else []
        if column.must_be_numeric and not readings:
            raise InputError("bad_file", f'--numeric: "{column.name}" cannot be read as numbers{_why_text(column)}')
        if column.two_ways and len({reading.style for reading in readings}) > 1:
            known = [r for r in readings if r.style in settled and _RIVALS[r.style] not in settled]
            readings = known or _by_convention(column, readings, delimiter)
        chosen.append(readings[0] if readings else TEXT)
    return chosen


def column_warnings(column: Evidence, reading: Reading) -> list[Notice]:
    """Say what was dropped from a column's cells, or why it stays text although it looks like numbers or dates."""
    if reading is TEXT:
        spoiled = (
            column.spoiler and column.typed_cells > column.sampled_cells / 2 and not _CODE.fullmatch(column.spoiler)
        )
        is_surprise = spoiled or (column.readings and column.values)
        return (
            [Notice("loaded_as_text", f'"{column.name}" is loaded as text{_why_text(column)}', [column.name])]
            if is_surprise
            else []
        )
    changes = []
    if column.dressed:
        example = column.first_dressed or ""
        changes.append(
            f'{column.dressed.total():,} formatted cell(s) became numbers, such as "{example}" to '
            f"{read_cell(reading, example)}"
        )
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
    return (
        [
            Notice(
                "cells_converted",
                f'in "{column.name}", {", and ".join(changes)}; --text keeps the column as written',
                [column.name],
            )
        ]
        if changes
        else []
    )


def _why_text(column: Evidence) -> str:
    if column.doubt:
        return f", since {column.doubt}; --numeric reads each cell as a number all the same"
    if not column.spoiler:
        return ", since it goes against --decimal or --date-order"
    advice = "" if looks_typed(column.spoiler) else "; if that means a missing value, give it to --null"
    if (amount := find_amount(column.spoiler)) and amount.is_code and not column.must_be_numeric:
        advice = "; if that is a number, give --numeric"
    return f' because of the value "{column.spoiler[:40]}"{advice}'


def _disagree(values: dict[Reading, str]) -> bool:
    """Return whether the best reading in one style gives another value than the best in the other."""
    best = {reading.style: value for reading, value in reversed(values.items())}
    return len(set(best.values())) > 1


def _by_convention(column: Evidence, readings: list[Reading], delimiter: str) -> list[Reading]:
    cell = column.two_ways or ""
    if readings[0].style in ("dmy", "mdy"):
        if re.match(r"[0-9]+\.[0-9]+\.", cell):
            return [reading for reading in readings if reading.style == "dmy"]
        raise InputError(
            "ambiguous_file",
            f'the dates in "{column.name}", such as {cell}, could have the day or the month first; '
            "give --date-order dmy or --date-order mdy",
        )
    # Money seldom has three decimals: $1,200 is twelve hundred, and $1.200 or 1.200 € may well be.
    currencies = set(column.dressed) - {"", "%"}
    has_decimal_point = ("," in cell and currencies <= _GROUPED_WITH_COMMAS) if currencies else "," not in cell
    if has_decimal_point and delimiter != ";":
        return [reading for reading in readings if reading.style == "."]
    raise InputError(
        "ambiguous_file",
        f'in the numbers of "{column.name}", such as {cell}, the mark could set off decimals or thousands; '
        "name the decimal mark with --decimal . or --decimal ,",
    )
