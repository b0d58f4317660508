"""Peers: rows of one sensitive group whose allowed values lead one to expect the same of some quantity."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, cg

from latentpre_db.counts.formulas import Bucket, Floats, Formula, Ints, Name, OrElse, Sum, Take, evaluate, total
from latentpre_db.counts.tables import Counts, position_among
from latentpre_db.method.groups import GROUP
from latentpre_db.method.scoring.builder import whole
from latentpre_db.method.scoring.indicators import Indicators
from latentpre_db.method.scoring.rows import Rows
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.policy import Policy

_MOST_BANDS = 64
# Far wider than the range of an expectation, so each group has a stretch of its own on one line.
_STRETCH = 2**32


def find_peers(
    counts: Counts, policy: Policy, rows: Rows, columns: Mapping[Name, Ints], quantity: Floats
) -> tuple[Formula, int]:
    """Return a formula that numbers the sets of peers, and how many there are. `quantity` lies between 0 and 1.

    Rows with the same sensitive and allowed values are a set, if there are enough of them. Each group's other rows are
    cut into bands by what is expected of them. A group that the fit never saw has a set of its own, without rows.
    """
    allowed = list(rows.allowed(policy).columns)

    def common(*names: Name) -> tuple[Formula, int]:
        combinations = counts.table([*policy.sensitive, *names], ENOUGH_ROWS).codes
        return position_among(counts, [*policy.sensitive, *names], combinations), len(combinations)

    terms: list[tuple[Formula, int]] = [(name, counts.sizes[name] + 1) for name in allowed]
    terms += [(total([cell], 1), cells + 1) for cell, cells in map(common, policy.fair_columns)]
    place = Sum([GROUP, _expectation(quantity, terms, columns, rows.n)], [_STRETCH, 1], _STRETCH // 2)
    position, exact = common(*allowed)
    places, pooled, bounds = evaluate(place, columns), evaluate(position, columns) < 0, list[int]()
    for group in range(columns[GROUP].max() + 1):
        own = pooled & (columns[GROUP] == group)
        bands = min(_MOST_BANDS, int(rows.n[own].sum() * rows.scale) // (2 * ENOUGH_ROWS))
        bounds += [group * _STRETCH, *(quantile_bounds(places[own], rows.n[own], bands) if bands > 1 else ())]
    bounds.append((group + 1) * _STRETCH)
    return OrElse(position, total([Bucket(place, np.array(bounds))], exact)), exact + len(bounds) + 1


def quantile_bounds(values: Ints, n: Floats, parts: int) -> Ints:
    """Return bounds that cut the rows into so many equal parts, as far as ties allow."""
    ends = np.quantile(values, np.arange(1, parts) / parts, weights=n, method="inverted_cdf")
    return np.unique(ends).astype(np.int64) + 1


def _expectation(quantity: Floats, terms: list[tuple[Formula, int]], columns: Mapping[Name, Ints], n: Floats) -> Sum:
    """Fit the quantity by least squares, on the group and on each term's codes. Return the part from the terms.

    Nothing is shrunk: what a small branch lost of its effect would be put down to the group that lives there.
    """
    sizes = [int(columns[GROUP].max()) + 1, *(size for _, size in terms)]
    design = Indicators([columns[GROUP], *(evaluate(index, columns) for index, _ in terms)], sizes)
    normal = LinearOperator((sum(sizes),) * 2, lambda weights: design.add_up(n * design.look_up(weights)), dtype=float)
    wanted = design.add_up(n * (quantity - np.average(quantity, weights=n)))
    weights, _ = cg(normal, wanted, rtol=1e-3, maxiter=100, M=diags_array(1 / (design.add_up(n) + 1)))
    by_term = np.split(weights, np.cumsum(sizes)[:-1])[1:]
    return total([Take(whole(effects), index) for effects, (index, _) in zip(by_term, terms, strict=True)])
