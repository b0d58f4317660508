"""Simulated years of nights: how often the check for a stale model stops a fair one, and whether it stops a bias."""

from itertools import product
from math import log

from psycopg import errors

from benchmarks.measure import Bench
from experiments.lab import markdown
from latentpre_db import AuditError, apply, repair

_YEARS, _NIGHTS, _BIASED_ROWS = 5, 365, 4000

# Women and a minority earn less, and are also refused more often than their like.
_ROWS = """
SELECT id, sex, origin, area, grade, income,
       random() < 1 / (1 + exp(-(0.5 + 0.4 * grade + income - 0.15 * area + {bias} * (sex = 'f')::int
                                 - 0.5 * (origin = 'b')::int))) AS ok
FROM (SELECT id, sex, origin, floor(random() * 4 + 2 * (origin = 'b')::int)::int AS area,
             floor(random() * 4)::int - 1 AS grade, 3 * (random() + random() - 1) - 0.5 * (sex = 'f')::int AS income
      FROM (SELECT id, CASE WHEN random() < 0.45 THEN 'f' ELSE 'm' END AS sex,
                   CASE WHEN random() < 0.15 THEN 'b' ELSE 'a' END AS origin
            FROM generate_series({first}, {last}) AS id OFFSET 0) AS groups OFFSET 0) AS columns"""

# The checks of latentpre.refresh, on rows that are drawn once for the whole year.
_YEAR = """
DO $$
DECLARE
    watch jsonb := (SELECT latentpre.saved_model(models -> 0) -> 'watch' FROM latentpre.my_outputs
                    WHERE output_name = 'repaired');
    nights jsonb := '[]';
    whole jsonb;
    tonight jsonb;
BEGIN
    EXECUTE latentpre.summing_query(watch, 'repaired') INTO whole;
    FOR low IN {rows} + 1 .. {rows} + {nights} * {each} BY {each} LOOP
        EXECUTE latentpre.summing_query(
            watch, format('(SELECT * FROM year WHERE id BETWEEN %s AND %s)', low, low + {each} - 1)) INTO tonight;
        nights := latentpre.watch_nights(watch, jsonb_build_array(tonight) || nights, 1.25);
        whole := latentpre.added_up(whole || tonight);
        PERFORM latentpre.hold_to_bound(watch, whole, 1.25, 'after', '');
    END LOOP;
END $$"""


def alarms(bench: Bench) -> str:
    """Each year starts with a fit, and then gains 1% of those rows a night. Apart from that, one night is biased."""
    results = []
    for rows, method in product((3000, 30_000), ("relabel", "reweigh")):
        years = [_year(bench, rows, method, seed) for seed in range(_YEARS)]
        fair, biased = (f"{sum(year[part] for year in years)} of {_YEARS}" for part in (0, 1))
        ratios = sorted(year[2] for year in years)
        results.append([f"{rows:,}", method, fair, biased, f"{ratios[0]:.2f} to {ratios[-1]:.2f}"])
    header = ["Rows at the fit", "Method", "Fair years stopped", "Biased nights stopped", "Their odds ratios"]
    return markdown(header, results)


def _year(bench: Bench, rows: int, method: str, seed: int) -> tuple[bool, bool, float]:
    def insert(first: int, count: int, bias: float) -> str:
        return "INSERT INTO decisions " + _ROWS.format(first=first, last=first + count - 1, bias=bias)

    bench.sql("DROP TABLE IF EXISTS decisions, repaired, year", f"SELECT setseed({seed / 100 + rows / 1e6})")
    bench.sql("CREATE TABLE decisions AS " + _ROWS.format(first=1, last=rows, bias=-0.6))
    roles = {"label": "ok", "sensitive": ["sex", "origin"], "inadmissible": ["area"], "admissible": ["grade", "income"]}
    repair(bench.dsn, "decisions", output="repaired", key=["id"], method=method, **roles)  # type: ignore[arg-type]

    bench.sql(insert(rows + 1, _BIASED_ROWS, -0.6 + log(0.5)))
    caught = False
    try:
        apply(bench.dsn, "decisions", output="repaired")
    except AuditError:
        caught = True
    stage = "SELECT odds_ratio::float8 FROM latentpre.run_groups WHERE group_name ~ '^sex = .$' AND NOT reference"
    try:
        bench.sql("CALL latentpre.refresh('repaired')")
        caught = False
    except errors.CheckViolation:
        pass
    ratio = bench.value(f"{stage} AND stage = 'new' ORDER BY run DESC")

    bench.sql(f"DELETE FROM decisions WHERE id > {rows}", insert(rows + 1, _NIGHTS * rows // 100, -0.6))
    apply(bench.dsn, "decisions", output="year", model="repaired", no_bound=True)
    try:
        bench.sql(_YEAR.format(rows=rows, nights=_NIGHTS, each=rows // 100))
    except errors.CheckViolation:
        return True, caught, ratio
    return False, caught, ratio
