"""Answer many requests for small contingency tables from a few larger ones, where each table costs a scan."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from math import log, prod

from latentpre_db.counts.formulas import Name
from latentpre_db.counts.tables import Contingency, tabulate

_SHARED_CELLS = 100_000
_WAITING_CELLS = 1_000_000


def shared_tables(
    requests: Sequence[Sequence[Name]], sizes: Mapping[Name, int], count: Callable[[Sequence[Name]], Contingency]
) -> Iterator[Contingency]:
    """Yield each request's table in turn. Nothing is counted before a request needs it."""
    unanswered = {position: frozenset(request) for position, request in enumerate(requests)}
    waiting: dict[int, Contingency] = {}
    for position, request in enumerate(requests):
        if position not in waiting:
            columns = _widen(request, list(unanswered.values()), sizes)
            shared = count(columns)
            room = _WAITING_CELLS - sum(len(table.n) for table in waiting.values())
            for other in [other for other, names in unanswered.items() if names.issubset(columns)]:
                if other == position or room > 0:
                    codes = [shared.codes[:, columns.index(name)] for name in requests[other]]
                    waiting[other] = tabulate(codes, [sizes[name] for name in requests[other]], shared.n)
                    room -= len(waiting[other].n)
                    del unanswered[other]
        yield waiting.pop(position)


def _widen(request: Sequence[Name], others: Sequence[frozenset[Name]], sizes: Mapping[Name, int]) -> list[Name]:
    """Add, while the table stays small, the column that answers the most other requests for the cells that it costs."""
    columns = list(request)
    while True:
        cells, present = prod(sizes[name] for name in columns), frozenset(columns)
        gains = Counter(name for other in others if len(lacking := other - present) == 1 for name in lacking)
        fitting = [name for name in gains if cells * sizes[name] <= _SHARED_CELLS]
        if not fitting:
            return columns
        columns.append(max(fitting, key=lambda name: gains[name] / log(sizes[name] + 1)))
