"""The little that is needed of pandas and of Polars. No value is converted on the way back, so every dtype stays."""

import sys
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from latentpre_db.counts.formulas import Ints
from latentpre_db.errors import InputError, quoted


class Frame(Protocol):
    names: list[str]

    def __len__(self) -> int: ...

    def values(self, name: str) -> list[Any]:
        """Return a column as Python's values, with None for a missing one."""

    def dtype(self, name: str) -> str:
        """Return the name of a column's dtype, in lower case."""

    def index(self) -> dict[str | None, list[Any]]:
        """Return the values of each level of the index, by its name."""

    def rebuilt(self, rows: Ints, donors: Mapping[str, Ints], added: Mapping[str, Any]) -> Any:
        """Return a new frame of these rows. Some columns take their values from other rows, and some are added."""


def frame_of(given: Any) -> Frame:
    # Whoever holds a frame of Polars has imported it.
    polars = sys.modules.get("polars")
    if isinstance(given, pd.DataFrame):
        return _Pandas(given)
    if polars and isinstance(given, polars.DataFrame):
        return _Polars(given)
    advice = "call its collect() first" if hasattr(given, "collect") else "give a DataFrame of pandas or Polars"
    raise InputError("bad_frame", f"the frame is a {type(given).__name__}; {advice}")


class _Pandas:
    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame, self.names = frame, [str(name) for name in frame.columns]
        if twice := [name for name in dict.fromkeys(self.names) if self.names.count(name) > 1]:
            raise InputError(
                "bad_frame", f"the frame has several columns called {quoted(twice)}; give each its own name"
            )

    def __len__(self) -> int:
        return len(self._frame)

    def values(self, name: str) -> list[Any]:
        return _listed(self._column(name))

    def dtype(self, name: str) -> str:
        return str(self._column(name).dtype).lower()

    def index(self) -> dict[str | None, list[Any]]:
        index = self._frame.index
        levels = map(index.get_level_values, range(index.nlevels))
        return {None if level.name is None else str(level.name): _listed(level) for level in levels}

    def rebuilt(self, rows: Ints, donors: Mapping[str, Ints], added: Mapping[str, Any]) -> Any:
        result = self._frame.take(rows)
        for name, taken in donors.items():
            result.isetitem(self.names.index(name), self._column(name).take(taken).set_axis(result.index))  # type: ignore[arg-type]
        for name, values in added.items():
            result[name] = values
        return result

    def _column(self, name: str) -> "pd.Series[Any]":
        return self._frame.iloc[:, self.names.index(name)]


class _Polars:
    def __init__(self, frame: Any) -> None:
        self._frame, self.names = frame, list(frame.columns)

    def __len__(self) -> int:
        return len(self._frame)

    def values(self, name: str) -> list[Any]:
        return list(self._frame.get_column(name).to_list())

    def dtype(self, name: str) -> str:
        return str(self._frame.schema[name]).lower()

    def index(self) -> dict[str | None, list[Any]]:
        return {}

    def rebuilt(self, rows: Ints, donors: Mapping[str, Ints], added: Mapping[str, Any]) -> Any:
        changed = [self._frame.get_column(name).gather(taken) for name, taken in donors.items()]
        new = [sys.modules["polars"].Series(name, values) for name, values in added.items()]
        return self._frame[rows].with_columns([*changed, *new])


def _listed(values: "pd.Series[Any] | pd.Index[Any]") -> list[Any]:
    listed: list[Any] = values.tolist()
    if values.dtype == object:
        listed = [value.item() if isinstance(value, np.number | np.bool_) else value for value in listed]
    for position in np.flatnonzero(values.isna()):
        listed[position] = None
    return listed
