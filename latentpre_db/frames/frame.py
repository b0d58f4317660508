"""A frame of pandas, Polars or PyArrow, through Narwhals. Values come back unconverted, so every dtype stays."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, cast

import narwhals.stable.v2 as nw

from latentpre_db.counts.formulas import Ints
from latentpre_db.errors import InputError, quoted

Series = nw.Series[Any]


class Frame:
    """Its columns and the levels of its index go by their names as text, so the column 1 is "1"."""

    def __init__(self, given: Any) -> None:
        if not nw.dependencies.is_into_dataframe(given):
            advice = "call its collect() first" if hasattr(given, "collect") else "give a DataFrame of pandas or Polars"
            raise InputError("bad_frame", f"the frame is a {type(given).__name__}; {advice}")
        names = [str(name) for name in getattr(given, "column_names", given.columns)]
        if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
            raise InputError(
                "bad_frame", f"the frame has several columns called {quoted(twice)}; give each its own name"
            )
        self._frame = nw.from_native(given, eager_only=True)
        self.columns: dict[str, Series] = dict(zip(names, self._frame.iter_columns(), strict=True))

    def __len__(self) -> int:
        return len(self._frame)

    def index(self) -> dict[str | None, Series]:
        if (index := nw.maybe_get_index(self._frame)) is None:
            return {}
        return {
            None if level.name is None else str(level.name): nw.from_native(level.to_series(), series_only=True)
            for level in map(index.get_level_values, range(index.nlevels))
        }

    def rebuilt(
        self,
        rows: Ints,
        donors: Mapping[str, Ints],
        new_values: Mapping[str, Sequence[Any]],
        added: Mapping[str, Any],
        left_out: Collection[str] = (),
    ) -> Any:
        """Return a new frame of these rows. Some columns take their values from other rows, and some are added.

        A negative donor counts from the end of the column's `new_values`.
        """
        columns = self.columns | {name: _extended(self.columns[name], values) for name, values in new_values.items()}
        changed = [columns[name][taken % len(columns[name])] for name, taken in donors.items()]
        new = [nw.new_series(name, values, backend=self._frame.implementation) for name, values in added.items()]
        dropped = [column.name for name, column in self.columns.items() if name in left_out]
        return self._frame[rows].with_columns(*changed, *new).drop(dropped).to_native()


def _extended(column: Series, values: Sequence[Any]) -> Series:
    if column.implementation.is_pandas():
        # Narwhals has no name for several of pandas's dtypes.
        pandas, own = nw.get_native_namespace(column), column.to_native()
        dtype = "category" if own.dtype == "category" else own.dtype
        both = pandas.concat([own, pandas.Series(values, dtype=dtype, name=own.name)]).astype(dtype)
        return cast(Series, nw.from_native(both, series_only=True))
    more = nw.new_series(column.name, values, column.dtype, backend=column.implementation)
    return cast(Series, nw.concat([column.to_frame(), more.to_frame()])[column.name])
