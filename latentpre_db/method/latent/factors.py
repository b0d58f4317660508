"""The model's three factors: each block of inadmissible columns, and the label, given a stratum and the state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from latentpre_db.counts.formulas import Derived, Floats, Formula, Ints, Name
from latentpre_db.counts.tables import Counts, distinct_rows, position_among
from latentpre_db.method.latent.em import Parameters, normalise


@dataclass(frozen=True)
class Factor:
    """The cells of one factor: the pairs of a stratum and an outcome that occur, sorted by stratum."""

    cell: Derived
    formula: Formula
    columns: Sequence[str]
    outcomes: Ints
    """The distinct combinations of the columns' codes."""
    stratum: Ints
    outcome: Ints
    n: Floats


def find_factor(counts: Counts, name: str, given: Derived, columns: Sequence[str]) -> Factor:
    """Return the factor of these columns."""
    table = counts.table([given, *columns])
    outcomes, outcome = distinct_rows(table.codes[:, 1:])
    formula = position_among(counts, [given, *columns], table.codes)
    return Factor(Derived(name), formula, columns, outcomes, table.codes[:, 0].astype(np.intp), outcome, table.n)


def count_cells(counts: Counts, factors: Sequence[Factor], also: Mapping[Name, int]) -> Counts:
    """Return the joint counts of the factors' cells, and of any other columns."""
    sizes = dict[Name, int]((factor.cell, len(factor.n)) for factor in factors)
    sizes.update(also)
    return counts.derive({factor.cell: factor.formula for factor in factors}, sizes)


def start(factors: Sequence[Factor], states: int, seed: int, *, plain: bool) -> Parameters:
    """Return where EM starts. The first factor is the label's.

    The paper's plain start draws every parameter at random, so a state can come to mean a good outcome in one stratum
    and a bad one in the next, which no model trained on the output can use. The default ranks the states by the label
    from the outset. The blocks stay random: starting them alike in all strata leaves more disparity in such models.
    """
    generator = np.random.default_rng([seed, 2])
    prior = 1 - generator.random(states) if plain else np.ones(states)
    weights = [1 - generator.random((states, len(factor.n))) for factor in factors]
    if not plain:
        lean = np.outer(np.linspace(-1, 1, states), np.linspace(-1, 1, len(factors[0].outcomes)))
        weights[0] *= np.exp(lean)[:, factors[0].outcome]
    cells = zip(factors, weights, strict=True)
    return Parameters(prior / prior.sum(), {factor.cell: normalise(w, factor.stratum) for factor, w in cells})
