"""A frame's names on their way to the temporary table, and on their way back in results and messages."""

import re
from collections.abc import Mapping
from copy import copy
from dataclasses import is_dataclass
from typing import Any, TypeVar, cast

from latentpre_db.arguments import plain_argument
from latentpre_db.policy import COLUMN_LISTS
from latentpre_db.postgres.names import SYSTEM_COLUMNS

POSITION = "latentpre position"
INDEX = "latentpre index"
"""The key of a frame that was given none."""

# No table may have a column cmax, but it may have cMAX, and a command finds that under either spelling.
_STAND_INS = {name: name[0] + name[1:].upper() for name in SYSTEM_COLUMNS}
_OURS = re.compile(rf"pg_temp\w*\.latentpre_frame(_repaired)?|\b({'|'.join(_STAND_INS.values())})\b")
_NAMING = ("label", "score", "truth", "weight", "cluster", "by", "edges", *COLUMN_LISTS)

Value = TypeVar("Value")


def as_names(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return a call's keywords with each whole number that names a column as text."""

    def named(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {named(name): value for name, value in given.items()}
        if isinstance(given, list | tuple | range):
            return [named(name) for name in given]
        return str(given) if type(given) is int else given

    return {key: named(plain_argument(value)) if key in _NAMING else value for key, value in options.items()}


def in_table(name: str) -> str:
    return _STAND_INS.get(name, name)


def in_frames_terms(value: Value) -> Value:
    """Return a result, or any part of one, without the names of our own table, key and columns."""
    new: Any = value
    if type(new) is str:
        new = _OURS.sub(lambda m: m[2].lower() if m[2] else "the repaired frame" if m[1] else "the frame", new)
    elif type(new) is dict:
        new = {in_frames_terms(key): in_frames_terms(item) for key, item in new.items()}
    elif type(new) in (list, tuple):
        new = type(new)(in_frames_terms(item) for item in new if not (type(item) is str and item in (INDEX, POSITION)))
    elif is_dataclass(value):
        new = copy(value)
        vars(new).update(in_frames_terms(vars(value)))
    return cast(Value, new)
