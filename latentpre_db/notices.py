"""What a run that goes on wants its caller to know. docs/reference/codes.md lists the codes."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Notice:
    """A warning. Its `code` is the same in every version; the words of its `message` are not."""

    code: str
    message: str
    columns: Sequence[str] = ()
    """The columns that it is about, if it is about some."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", tuple(self.columns))


def notice_keys(notices: Iterable[Notice]) -> dict[str, Any]:
    """Return the keys under which JSON holds them."""
    records = [asdict(notice) for notice in notices]
    return {"warnings": [record["message"] for record in records], "notices": records}
