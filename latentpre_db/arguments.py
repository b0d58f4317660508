"""What callers pass from NumPy and pandas, as Python's own values."""

import sys
from collections.abc import Mapping
from typing import Any


def plain_argument(value: Any) -> Any:
    """Return a NumPy scalar as a Python one, and an array, an Index or a Series as a list of those.

    It looks inside lists, tuples and mappings. Anything else comes back as it is, for the caller to check.
    """
    if isinstance(value, Mapping):
        return {plain_argument(key): plain_argument(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [plain_argument(item) for item in value]
        return items if isinstance(value, list) else tuple(items)
    # `--help` must not import NumPy, and whoever holds one of its values has done so already.
    numpy = sys.modules.get("numpy")
    if numpy is None or not hasattr(type(value), "__array__"):
        return value
    if isinstance(value, numpy.generic):
        return _scalar(value)
    if len(getattr(value, "shape", ())) > 1:
        return value
    array = numpy.asarray(value)
    return [plain_argument(item) for item in array] if array.ndim else plain_argument(array[()])


def _scalar(value: Any) -> Any:
    if value.dtype.kind == "f":
        # By its digits: widening a float32's 0.1 gives 0.10000000149, which as an edge puts 0.1 in the bin below.
        return float(str(value))
    if value.dtype.kind in "Mm":
        # Python's times end at microseconds, and NumPy would give a finer one as a bare number.
        return value.astype(f"{value.dtype.kind}8[us]").item()
    return value.item()


def make_fields_plain(record: object) -> None:
    """Apply `plain_argument` to each field of a frozen dataclass that is being made."""
    vars(record).update(plain_argument(vars(record)))
