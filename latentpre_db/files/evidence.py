"""What a column's cells allow: the readings that fit them all, and what would have to be dropped from them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from latentpre_db.files.amounts import Amount, find_amount, is_placeholder, looks_typed
from latentpre_db.files.readings import Reading, StoredText

_SAMPLED_CELLS = 1000


@dataclass
class Evidence:
    """What the cells of one column allow so far."""

    name: str
    nulls: set[str]
    readings: list[Reading]
    as_written: bool
    must_be_numeric: bool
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

    def see(self, cells: Sequence[str]) -> None:
        if self.sampled_cells < _SAMPLED_CELLS and not self.as_written:
            sample = [cell for cell in cells[:_SAMPLED_CELLS] if cell not in self.nulls and not is_placeholder(cell)]
            self.sampled_cells += len(sample)
            self.typed_cells += sum(map(looks_typed, sample))
        counts = Counter(cells)
        self.has_gaps |= "" in counts
        for cell, count in counts.items():
            if cell in self.nulls:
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
        self.possible_codes += count * (isinstance(cell, StoredText) and cell.isdigit())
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
        elif not self.two_ways and len(set({r.style: v for r, v in reversed(values.items())}.values())) > 1:
            self.two_ways = cell

    @property
    def doubt(self) -> str | None:
        """Why the column is not taken for numbers, although each of its cells can be read as one."""
        if self.must_be_numeric or not self.readings or not self.values:
            return None
        currencies = [cell for unit, cell in self.examples.items() if unit not in ("", "%")]
        if "%" in self.examples and len(self.examples) > 1:
            other = next(cell for unit, cell in self.examples.items() if unit != "%")
            return f'it mixes percentages with other numbers ("{self.examples["%"]}" and "{other}")'
        if len(currencies) > 1:
            return f'it mixes currencies ("{currencies[0]}" and "{currencies[1]}")'
        if self.possible_codes == self.values:
            return f'its values, such as "{next(iter(self.examples.values()), 0)}", could be codes'
        return None

    @property
    def is_typed(self) -> bool:
        return bool(self.readings) and (self.must_be_numeric or (self.values > 0 and not self.doubt))

    @property
    def styles(self) -> set[str]:
        return {reading.style for reading in self.readings}

    def could_hold(self, cell: str, reading: Reading) -> bool:
        """25% is a name above plain numbers, and a value above percentages."""
        return bool(reading.convert(cell) or ((amount := find_amount(cell)) and amount.unit in self.dressed))
