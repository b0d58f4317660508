"""`--only`: the rows that a command uses."""

import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from latentpre_db.arguments import plain_argument
from latentpre_db.errors import InputError
from latentpre_db.policy import spelling_of

Only: TypeAlias = str | Sequence[str] | Mapping[str, object] | None
Term: TypeAlias = str | dict[str, str | None] | None
"""A value, or one comparison, such as {">=": "18"}. None is NULL."""
Selection: TypeAlias = dict[str, list[Term]]
"""A row is used if each of these columns has one of its values, where it is given any, and meets each comparison."""

RANGES = (">=", "<=", ">", "<")
_OPERATORS = ("=", "!=", *RANGES)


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
        asked = [(str(name), *found) for name, given in only.items() for found in _comparisons(name, given)]
    else:
        asked = [
            _split(text, columns)
            for text in ([] if only is None else only if isinstance(only, list | tuple) else [only])
        ]
    for name, operator, value in asked:
        if value is not None and "\0" in value:
            raise InputError(
                "bad_argument", f'--only: a value of "{name}" holds a NUL character, which PostgreSQL cannot; remove it'
            )
        selection.setdefault(spelling_of(name, columns) or name, []).append(term_of(operator, value))
    return selection


def term_of(operator: str, value: str | None) -> Term:
    return value if operator == "=" else {operator: value}


def comparison(term: Term) -> tuple[str, str | None]:
    """Return a term's operator and its value."""
    return next(iter(term.items())) if isinstance(term, dict) else ("=", term)


def only_flags(selection: Selection) -> list[str]:
    """Return the words that ask for the same on the command line."""
    asked = [(name, *comparison(term)) for name, terms in selection.items() for term in terms]
    return [word for name, operator, value in asked for word in ("--only", name + operator + _written(value))]


def only_words(selection: Selection) -> str:
    parts = []
    for name, terms in selection.items():
        asked = [(operator, _written(value)) for operator, value in map(comparison, terms)]
        if values := [value for operator, value in asked if operator == "="]:
            parts.append(f"{name} = {' or '.join(values)}")
        parts += [f"{name} {operator} {value}" for operator, value in asked if operator != "="]
    return " and ".join(parts)


def rows_words(selection: Selection) -> str:
    return f"the rows with {only_words(selection)}" if selection else "all rows"


def _written(value: str | None) -> str:
    return {None: "NULL", "NULL": "'NULL'"}.get(value, value or "")


def _comparisons(name: object, given: object, operator: str = "=") -> list[tuple[str, str | None]]:
    if isinstance(given, Mapping):
        if operator != "=" or not set(given) <= set(_OPERATORS):
            raise InputError(
                "bad_argument", f'only gives "{name}" {given!r}; give values, each under one of {" ".join(_OPERATORS)}'
            )
        found = [each for key, value in given.items() for each in _comparisons(name, value, key)]
    elif isinstance(given, list | tuple | set | range):
        found = [each for value in given for each in _comparisons(name, value, operator)]
    else:
        return [(operator, None if given is None else str(given).lower() if isinstance(given, bool) else str(given))]
    if not found:
        raise InputError("bad_argument", f'only gives "{name}" no value, so no row would be used; give one or more')
    return found


def _split(text: object, columns: Sequence[str]) -> tuple[str, str, str | None]:
    if not isinstance(text, str) or not (signs := list(re.finditer("[<>!]=|<>|[<>=]", text))):
        raise InputError(
            "bad_argument",
            f"--only is {text!r}; give a column and its value, such as split=train, or a range, "
            "which a shell needs in quotes: 'age>=18'",
        )
    # Either half may hold such signs, and a column's name may end in one.
    known = (s for s in (*re.finditer("=", text), *signs) if spelling_of(text[: s.start()].strip(), columns))
    sign = next(known, signs[0])
    name, operator, value = text[: sign.start()], sign[0].replace("<>", "!="), text[sign.end() :]
    if operator != "=" and name.endswith(" "):
        value = value.lstrip(" ")
    return name.strip(), operator, {"NULL": None, "'NULL'": "NULL"}.get(value, value)
