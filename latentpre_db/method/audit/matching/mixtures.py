"""A pair's figures where a row has only a chance p of each group, and is taken to be in none for sure.

If p bears on a row's value only through its group, then in each stratum

    E[value | p] = sum over the groups g of p(g) mean(stratum, g)

So the groups' effects are those at which the residuals are uncorrelated with p within the strata. For a gap that is a
regression on p. For an odds ratio, logit mean(stratum, g) = a(stratum) + b(g).

The results are given as the rows of known groups that would have the same figure, and be as sure of it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, logit

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by

_MOST_STEPS, _SETTLED = 50, 1e-6
# In log-odds. Chance can ask for a rate below 0, which no effect gives.
_LARGEST_EFFECT = 4.0
# An interval that is so many times as wide counts as no judgement anyway.
_MOST_REACH = 4.0
_TINY = 1e-9


@dataclass(frozen=True)
class Mixed:
    """What `Placed` is for known groups."""

    chosen: Ints
    stratum: Ints
    kind: Ints
    chances: Floats
    """Indexed [kind, group]. The pair's group comes first, and its reference second."""

    @property
    def member(self) -> Floats:
        return np.asarray(self.chances[self.kind, 0])

    def split(self, codes: Ints) -> "Mixed":
        keys = self.stratum * (int(codes.max(initial=0)) + 1) + codes
        return replace(self, stratum=np.unique(keys, return_inverse=True)[1])

    def cells(self, n: Floats, hits: Floats, squares: tuple[Floats, Floats] | None = None) -> Floats:
        """Return rows as `Placed.cells` does. If n and the hits are sums of weights, `squares` has their squares'."""
        all_squares, hit_squares = squares or (n, hits)
        strata = _Strata(self, n, all_squares)
        rates, pull = strata.fit(hits)
        own = strata.of_each(rates)
        residuals = hit_squares * (1 - own) ** 2 + (all_squares - hit_squares) * own**2
        variance = (pull**2 * strata.spared[self.stratum]) @ residuals
        cells = strata.groups[:, :2, None] * np.stack([rates[:, :2], 1 - rates[:, :2]], axis=2)
        cells *= (strata.spared > 0)[:, None, None]
        (a, b), (c, d) = cells.transpose(1, 2, 0)
        rows = a + b + c + d + _TINY
        r, s = a * d / rows, b * c / rows
        if not (r.any() and s.any() and variance):
            return np.asarray(cells)
        # Robins, Breslow and Greenland's, as in `Estimate.ratio`.
        if_known = np.average((a + d) / r.sum() / rows + (b + c) / s.sum() / rows, weights=r)
        return np.asarray(cells * if_known / variance * strata.tells)

    def residuals(self, n: Floats, hits: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each combination's residual of the group, its chance of a hit, and Bessel's correction."""
        strata = _Strata(self, n, n)
        rates, pull = strata.fit(hits)
        return pull * (n @ (pull * self.member)) / (n @ pull**2), strata.of_each(rates), strata.spared[self.stratum]

    def moments(self, weighted: Floats, twice: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the rows, the sums of a value and those of its square, each indexed [one stratum, side].

        The arguments have those three for each combination: with the rows' weights, and with their squares.
        """
        n, sums, _ = weighted
        strata = _Strata(self, n, twice[0])
        inverse = _inverse(strata.within.sum(axis=0))
        effects, pull = inverse @ strata.covariance(sums), strata.centred(inverse[0])
        own = (add_by(self.stratum, sums) / strata.rows)[self.stratum] + strata.centred(effects)
        variance = (pull**2 * strata.spared[self.stratum]) @ np.maximum(
            twice[2] - 2 * own * twice[1] + twice[0] * own**2, 0
        )
        rows = strata.groups[:, :2].sum(axis=0) + _TINY
        if_known = (1 / rows).sum()
        worth, means = min(1, if_known / inverse[0, 0]), np.array([effects[0], 0])
        rows = worth * rows[None]
        return rows, rows * means, rows * (means**2 + variance * worth / if_known)

    def reach(self, n: Floats) -> float:
        """Return how many times larger the group's effect is, if the strata tell more of the group than p does.

        p then moves a value by less than the group does. What depends on the group alone, as an income may, goes with
        p along a line. What p was made from, as a place may be, goes with its logarithm, and tells nothing new.
        """
        strata, chances = _Strata(self, n, n), self.chances
        # For each kind, the chances of the other rows in its rows' strata.
        for_each = (strata.spared > 0) / np.maximum(strata.rows - 1, 0.5)
        parts = np.column_stack([strata.spared > 0, for_each, strata.groups * for_each[:, None]])
        by_kind = np.asarray(strata.counted.T @ parts)
        rows, others = by_kind[:, :1], by_kind[:, 2:] - chances * by_kind[:, 1:2]
        # The logarithms are scaled down, so that with too few kinds to tell the two apart the line gets it all.
        curves, root = np.hstack([chances, np.log(chances + 0.003) / 1000]), np.sqrt(rows + _TINY)
        line = np.linalg.lstsq(curves * root, others / root, rcond=1e-9)[0][: chances.shape[1]]
        unknown = np.diag((chances * rows).sum(axis=0)) - chances.T @ (chances * rows)
        lost = (_inverse(np.tensordot(strata.spared, strata.within, 1)) @ line.T @ unknown)[0]
        # The first is if the group alone has an effect, and the second if all but the reference have the same.
        return float(1 / np.clip(1 - max(lost[0], lost.sum()), 1 / _MOST_REACH, 1))


class _Strata:
    """The chances of some rows, added up by stratum."""

    def __init__(self, mixed: Mixed, n: Floats, squares: Floats) -> None:
        self._mixed, self._chances = mixed, (chances := mixed.chances)
        self.rows = add_by(mixed.stratum, n, 1) + _TINY
        self.counted = counted = csr_array((n, (mixed.stratum, mixed.kind)), shape=(len(self.rows), len(chances)))
        self.groups: Floats = np.asarray(counted @ chances)
        """The expected rows, indexed [stratum, group]."""
        self._shares = self.groups / self.rows[:, None]
        products = np.asarray(counted @ (chances[:, :, None] * chances[:, None, :]).reshape(len(chances), -1))
        self.within = products.reshape(*self.groups.shape, -1) - self.groups[:, :, None] * self._shares[:, None, :]
        """The sums of squares and products of the chances about their means, indexed [stratum, group, group]."""
        left = 1 - add_by(mixed.stratum, squares, 1) / self.rows**2
        self.spared = (left > 1e-6) / np.maximum(left, 0.5)
        """Bessel's correction, without which an effect grows as the strata get smaller. It is 0 for one row."""
        self.tells = _inverse(self.within.sum(axis=0))[0, 0] < 1
        """Whether the chances tell the pair apart at all: as well as a row or two of known groups would."""

    def centred(self, effects: Floats) -> Floats:
        """Return what the groups' effects add to each combination, less the mean of that in its stratum."""
        return np.asarray((self._chances @ effects)[self._mixed.kind] - (self._shares @ effects)[self._mixed.stratum])

    def covariance(self, sums: Floats) -> Floats:
        by_kind = add_by(self._mixed.kind, sums, len(self._chances))
        return np.asarray(by_kind @ self._chances - add_by(self._mixed.stratum, sums, 1) @ self._shares)

    def of_each(self, rates: Floats) -> Floats:
        """Return each combination's rate, given those of each stratum's groups."""
        return np.asarray((rates @ self._chances.T)[self._mixed.stratum, self._mixed.kind])

    def fit(self, hits: Floats) -> tuple[Floats, Floats]:
        """Return the rates, indexed [stratum, group], and how far a hit in each combination moves the pair's effect."""
        mean, wanted = add_by(self._mixed.stratum, hits, 1) / self.rows, self.covariance(hits)
        varies = (mean > 1e-6) & (mean < 1 - 1e-6)
        within, shares = self.within[varies] * self.spared[varies, None, None], self._shares[varies]
        levels, effects = logit(mean[varies]), np.zeros(len(wanted))
        for _ in range(_MOST_STEPS):
            fitted = expit(levels[:, None] + effects)
            slopes = fitted * (1 - fitted)
            level_slope = (shares * slopes).sum(axis=1)
            level_step = (mean[varies] - (shares * fitted).sum(axis=1)) / level_slope
            # A stratum's level gives way to the effects, so that its hits stay.
            gives_way, by_level = shares * slopes / level_slope[:, None], np.einsum("skg,sg->sk", within, slopes)
            inverse = _inverse(np.einsum("skg,sg->kg", within, slopes) - by_level.T @ gives_way)
            step = inverse @ (wanted - np.einsum("skg,sg->k", within, fitted) - level_step @ by_level)
            step = np.clip(effects + np.clip(step, -1, 1), -_LARGEST_EFFECT, _LARGEST_EFFECT) - effects
            effects, levels = effects + step, levels + np.clip(level_step - gives_way @ step, -1, 1)
            if np.abs(step).max() < _SETTLED:
                break
        rates = np.rint(mean)[:, None] + np.zeros_like(self.groups)
        rates[varies] = expit(levels[:, None] + effects)
        return rates, self.centred(inverse[0])


def _inverse(matrix: Floats) -> Floats:
    """Return the inverse, with the reference's effect held at 0."""
    free, inverse = np.ix_(*[np.arange(len(matrix)) != 1] * 2), np.zeros_like(matrix)
    inverse[free] = np.linalg.inv(matrix[free] + 1e-6 * np.eye(len(matrix) - 1))
    return inverse
