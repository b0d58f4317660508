"""A column as a term of a regression: a weight for each level, or for each of some curves through its bins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import ndtri

from latentpre_db.counts.formulas import Floats, Ints, Name
from latentpre_db.counts.tables import add_by
from latentpre_db.method.scoring.regression import Term

SLOPE = 1
"""The family of a straight line's weight. Levels have 0, and each finer kind of curve has the next."""

_DEGREE_FAMILIES = [1, 2, 4, 8]


@dataclass(frozen=True)
class Column:
    """A column in the sample: by its own codes, and by its finest ones, of which `order` are in order."""

    coarse: Term
    fine: Term
    order: Sequence[int]
    lean: Floats | None = None
    """Each code's log-odds of the group in all rows. A score then starts from that, and not from the sample's."""

    @classmethod
    def of(
        cls,
        name: Name,
        finer: Name | None,
        codes: Mapping[Name, Ints],
        sizes: Mapping[Name, int],
        order: Sequence[int] = (),
    ) -> "Column":
        """`order` is that of its own codes. It serves unless the column has a `finer` coding."""
        coarse = Term(name, codes[name], sizes[name])
        if finer is not None and finer in codes:
            return cls(coarse, Term(finer, codes[finer], sizes[finer]), range(sizes[finer] - 1))
        return cls(coarse, coarse, order)

    def within(self, chosen: np.ndarray, lean: Floats | None = None) -> "Column":
        coarse, fine = (Term(term.index, term.codes[chosen], term.size) for term in (self.coarse, self.fine))
        return Column(coarse, fine, self.order, lean)


def term_of(column: Column, n: Floats, degrees: int) -> Term:
    """Return a weight for each code or, if they are ordered, for each of some curves through them.

    The curves are polynomials in the normal scores, the straight line first. With one more for NULL, they are
    uncorrelated over the rows, and each has a variance of 1.
    """
    term, rows = column.fine, add_by(column.fine.codes, n, column.fine.size)
    order = [code for code in column.order if rows[code]]
    if len(order) < 3:
        return term
    scores = normal_scores(rows[order])
    apart = np.setdiff1d(np.flatnonzero(rows), order)
    curves = np.zeros((term.size, min(degrees + 1, len(order))))
    # A value that the sample lacks lies on the curve between its neighbours.
    everywhere = np.interp(np.arange(len(column.order)), np.flatnonzero(rows[list(column.order)]), scores)
    curves[list(column.order)] = chebvander(everywhere / np.abs(scores).max(), curves.shape[1] - 1)
    curves[:, 0] = 1
    plain = np.column_stack([curves[:, :2], np.eye(term.size)[:, apart], curves[:, 2:]])
    triangle: Floats = np.asarray(np.linalg.qr(np.sqrt(rows / rows.sum())[:, None] * plain, mode="r"))
    # On few or bunched codes, the last curves are all but sums of the first.
    kept = int(np.cumprod(np.abs(np.diag(triangle)) > 1e-6).sum())
    shapes = np.linalg.solve(triangle[:kept, :kept].T, plain[:, :kept].T).T
    return _curves(term, np.clip(shapes[:, 1:], -30, 30))


def free_weights(terms: Sequence[Term]) -> int:
    return sum(min(term.width, int(np.count_nonzero(np.bincount(term.codes))) - 1) for term in terms)


def normal_scores(n: Floats) -> Floats:
    """Return where each ordered code would lie if the column were normally distributed. It tames outliers."""
    return np.where(n > 0, ndtri(np.clip((np.cumsum(n) - n / 2) / n.sum(), 1e-3, 1 - 1e-3)), 0)


def standardised(values: Floats, rows: Floats) -> Floats:
    centred = values - np.average(values, weights=rows)
    return np.asarray(centred / (np.sqrt(np.average(centred**2, weights=rows)) + 1e-12))


def _curves(term: Term, shapes: Floats) -> Term:
    families = SLOPE + np.searchsorted(_DEGREE_FAMILIES, np.arange(shapes.shape[1]), side="right")
    return Term(term.index, term.codes, term.size, shapes, families)
