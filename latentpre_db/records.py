"""Results as plain records, for JSON and for pandas, and as they show themselves."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from latentpre_db.notices import Notice

if TYPE_CHECKING:
    import pandas as pd

Record = dict[str, Any]


class Shown:
    """A result with a short repr, which a notebook shows as tables and a chart."""

    as_html: ClassVar[Callable[[Any], str]]
    """The package sets this, since the code that draws a result stands above the results."""

    notices: list[Notice]

    @property
    def warnings(self) -> list[str]:
        """The messages of `notices`."""
        return [notice.message for notice in self.notices]

    def _brief(self, **facts: object) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in facts.items())
        return f"<{type(self).__name__} {listed}, {len(self.notices)} warning{'s' * (len(self.notices) != 1)}>"

    def _repr_html_(self) -> str:
        return Shown.as_html(self)


def frame(records: Sequence[Record]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(records))


def plain(record: Record) -> Record:
    """Return a record as strict JSON has it: lists for tuples, and null for what is not finite."""

    def convert(value: Any) -> Any:
        if isinstance(value, dict):
            return plain(value)
        if isinstance(value, list | tuple):
            return [convert(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return {key: convert(value) for key, value in record.items()}
