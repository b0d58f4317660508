"""`--only`: the rows that a command uses."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from latentpre_db.arguments import plain_argument
from latentpre_db.errors import InputError
from latentpre_db.policy import spelling_of

Only: TypeAlias = str | Sequence[str] | Mapping[str, object] | None
Selection: TypeAlias = dict[str, list[str | None]]
"""A row is used if each of these columns has one of its values. None is NULL."""


def check_only(only: Only) -> None:
    """Refuse what is wrong whatever the table."""
    read_only(only, [])


def asks_for_all(only: Only) -> bool:
    """Whether the caller says so in a word, which ends the selection that an output has kept."""
    return plain_argument(only) in ("all", ["all"], ("all",))


def read_only(only: Only, columns: Sequence[str]) -> Selection:
    """Return what a caller asks for. A name that is among the columns is spelt as it is there."""
    only, selection = plain_argument(only), Selection()
    if asks_for_all(only):
        return selection
    if isinstance(only, Mapping):
        pairs = [(str(name), value) for name, given in only.items() for value in _values(name, given)]
    else:
        pairs = [
            _split(text, columns)
            for text in ([] if only is None else only if isinstance(only, list | tuple) else [only])
        ]
    for name, value in pairs:
        if value is not None and "\0" in value:
            raise InputError(
                "bad_argument", f'--only: a value of "{name}" holds a NUL character, which PostgreSQL cannot; remove it'
            )
        selection.setdefault(spelling_of(name, columns) or name, []).append(value)
    return selection


def only_flags(selection: Selection) -> list[str]:
    """Return the words that ask for the same on the command line."""
    return [word for name, values in selection.items() for v in values for word in ("--only", f"{name}={_written(v)}")]


def only_words(selection: Selection) -> str:
    return " and ".join(f"{name} = {' or '.join(map(_written, values))}" for name, values in selection.items())


def rows_words(selection: Selection) -> str:
    return f"the rows with {only_words(selection)}" if selection else "all rows"


def _written(value: str | None) -> str:
    return {None: "NULL", "NULL": "'NULL'"}.get(value, value or "")


def _values(name: object, given: object) -> list[str | None]:
    values = list(given) if isinstance(given, list | tuple | set | range) else [given]
    if not values:
        raise InputError("bad_argument", f'only gives "{name}" no value, so no row would be used; give one or more')
    return [None if v is None else str(v).lower() if isinstance(v, bool) else str(v) for v in values]


def _split(text: object, columns: Sequence[str]) -> tuple[str, str | None]:
    if not isinstance(text, str) or "=" not in text:
        raise InputError("bad_argument", f"--only is {text!r}; give a column and its value, such as split=train")
    # Either half may hold an equals sign.
    halves = [(text[:at].strip(), text[at + 1 :]) for at, letter in enumerate(text) if letter == "="]
    name, value = next((half for half in halves if spelling_of(half[0], columns)), halves[0])
    return name, {"NULL": None, "'NULL'": "NULL"}.get(value, value)
