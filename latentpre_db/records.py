"""Results as plain records: for JSON, and for pandas."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

Record = dict[str, Any]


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
