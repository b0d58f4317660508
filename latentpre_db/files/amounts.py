"""Numbers as spreadsheets and banks dress them, and what they write where a value is missing."""

import re
from decimal import Decimal
from typing import NamedTuple

from latentpre_db.files.readings import Reading

# "None" and "nil" are not here, since they can mean zero.
_PLACEHOLDERS = re.compile(
    r"n/?a|n\.a\.?|<na>|nat|null|\(null\)|\(blank\)|\\n|[-\u2013\u2014\u2212]{1,3}|\?|\.\.?"
    r"|#(?:n/[abd]|nv|(?:div/0|value|ref|num|null|error|spill|calc|wert|bezug|zahl|valeur)!|name\?)",
    re.IGNORECASE,
)
_SIGN = r"(?:US|CA|AU|NZ|HK|MX|NT|CN|JP|[ACRS])?[$£¥]|[\u20a0-\u20c0\u0e3f\uffe5]"
_CODE = (
    "USD|EUR|GBP|CHF|JPY|CNY|AUD|NZD|HKD|SGD|INR|KRW|SEK|NOK|DKK|ISK|PLN|CZK|HUF|BGN|UAH|BRL|MXN|CLP|ZAR|NGN|KES|EGP"
    "|AED|ILS|THB|IDR|MYR|VND|TWD|PKR|zł|Kč|円|元"
)
# These also begin names and codes, such as PHP 8 and RON 95.
_DOUBTFUL_CODE = r"CAD|PHP|RON|COP|PEN|ARS|TRY|SAR|RUB|[Kk]r\.?|Fr\.|Rs\.?|Rp|RM|lei"
_UNIT = rf"%|{_SIGN}|{_CODE}|{_DOUBTFUL_CODE}"
_DRESSED = re.compile(
    rf"(?P<before>[-+( ]*)(?P<prefix>{_UNIT})?(?P<opening>[-+( ]*)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?)"
    rf"(?P<closing>[-) ]*)(?P<suffix>{_UNIT})?(?P<after>[-) ]*)"
)
_ACCOUNTING_ZERO = re.compile(rf"(?!%)({_UNIT}) ?-|- ?(?!%)({_UNIT})")
_INDIAN_GROUPS = re.compile(r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}(?:\.[0-9]+)?")
_FULL_WIDTH = {chr(code + 0xFEE0): chr(code) for code in range(ord("!"), ord("~") + 1)}
_PLAIN_MARKS = str.maketrans(_FULL_WIDTH | {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200e": "", "\u200f": ""})
_LOOKS_TYPED = re.compile(r"[-+(]?[$€£]?\s?-?\d[\d., ]*\s?[-%€)]?|\d+([-/.])\d+\1\d+.*")
_LONGEST = 100


class Amount(NamedTuple):
    """A number without its dress. Which mark sets off its decimals is left open."""

    number: str
    unit: str
    """A currency as it was written, or %, or nothing."""
    could_be_code: bool = False
    """True of (212), 123 456 789 and PHP 8: these are numbers only among other numbers."""
    is_code: bool = False
    """True of 007 and +4930123: these are numbers only if the user says so."""

    def read(self, reading: Reading) -> str | None:
        """Return the value as PostgreSQL takes it. A percentage becomes a fraction, as in a spreadsheet."""
        if not reading.is_number or (self.unit == "%" and reading.type == "bigint"):
            return None
        value = reading.convert(self.number)
        return f"{Decimal(value + 'e-2'):f}" if value and self.unit == "%" else value


def find_amount(cell: str) -> Amount | None:
    """Return the amount in a cell such as $1,200.50, 13.5%, (300) or 1 200,50- EUR."""
    if len(cell) > _LONGEST:
        return None
    text = " ".join(cell.translate(_PLAIN_MARKS).split())
    if zero := _ACCOUNTING_ZERO.fullmatch(text):
        return Amount("0", zero[1] or zero[2])
    found = _DRESSED.fullmatch(text)
    if not found:
        return None
    units = [unit for unit in found.group("prefix", "suffix") if unit]
    sign = "{}{}n{}{}".format(*found.group("before", "opening", "closing", "after")).replace(" ", "")
    if len(units) > 1 or sign not in ("n", "+n", "-n", "n-", "(n)"):
        return None
    unit, digits = "".join(units), found["digits"]
    has_cents = bool(re.search(r"[.,][0-9]{1,2}$", digits))
    is_word = bool(re.fullmatch(_DOUBTFUL_CODE, unit))
    if (found["prefix"] or "").isalpha() and found["opening"] == "-" and not has_cents:
        return None  # The hyphen in EUR-100 is no minus.
    if _INDIAN_GROUPS.fullmatch(digits) and (unit or has_cents):
        digits = digits.replace(",", "")
    number = re.sub(r"^0+(?=[0-9])", "", digits)
    is_joined_to_code = (found["prefix"] or "").isalpha() and not found["opening"]
    return Amount(
        ("" if sign in ("n", "+n") else "-") + number.replace(" ", "'"),
        unit,
        could_be_code=not re.search("[.,]", digits) and (not unit or is_word or is_joined_to_code),
        is_code=number != digits or (sign == "+n" and not unit and not has_cents),
    )


def read_cell(reading: Reading, cell: str) -> str | None:
    """Return a cell's value, whether it is plain or dressed."""
    return reading.convert(cell) or ((amount := find_amount(cell)) and amount.read(reading)) or None


def is_placeholder(cell: str) -> bool:
    """Return whether a cell means a missing value, if it stands among numbers, dates or booleans."""
    return bool(_PLACEHOLDERS.fullmatch(cell))


def is_unit(cell: str) -> bool:
    """Return whether a cell is such as stands in a row of units: $, %, (years) or a dash."""
    return bool(re.fullmatch(rf"{_UNIT}|-|[(\[][^\d]+[)\]]", cell))


def looks_typed(cell: str) -> bool:
    """Return whether a person would take a cell for a number or a date, even if it cannot be read as one."""
    return len(cell) <= _LONGEST and bool(_LOOKS_TYPED.fullmatch(cell) or find_amount(cell))
