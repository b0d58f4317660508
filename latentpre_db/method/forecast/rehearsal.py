"""A repair of the sample, in NumPy: the fit's own steps, with random numbers in place of the rows' hashes."""

from dataclasses import replace

import numpy as np

from latentpre_db.counts.formulas import Ints, Name, run
from latentpre_db.method.draws import UNIFORM_RANGE, UNIFORMS, WEIGHT, WEIGHT_SCALE, Fit, drawn, top_byte
from latentpre_db.method.scoring.rows import Rows


def rehearse(rows: Rows, label: str, fitted: Fit, draws: int) -> Rows:
    """Return the rows after the repair. There are about so many draws, which share the rows' evidence among them."""
    classes, combinations = np.nonzero(rows.by_class)
    n = rows.by_class[classes, combinations]
    times = np.maximum(np.rint(n * draws / n.sum()), 1).astype(np.int64) if fitted.redrawn else np.ones(len(n), int)
    chosen, share = np.repeat(combinations, times), np.repeat(n / times, times)
    columns: dict[Name, Ints] = {name: codes[chosen] for name, codes in {**rows.columns, **rows.sensitive}.items()}
    columns[label] = np.repeat(classes, times)

    random = np.random.default_rng(0)
    for uniform in UNIFORMS:
        columns[uniform] = random.integers(UNIFORM_RANGE, size=len(chosen))
        columns[top_byte(uniform)] = columns[uniform] * 256 // UNIFORM_RANGE
    columns = run(fitted.steps, columns)
    columns.update((name, columns[drawn(position)]) for position, name in enumerate(fitted.redrawn))
    if WEIGHT in columns:
        share = share * columns[WEIGHT] / WEIGHT_SCALE
    return replace(
        rows,
        columns={name: columns[name] for name in rows.columns},
        sensitive={name: columns[name] for name in rows.sensitive},
        group=rows.group[chosen],
        by_class=share * (columns[label] == np.arange(len(rows.by_class))[:, None]),
        each=rows.each[:, chosen],
    )
