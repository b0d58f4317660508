"""The workloads. Each returns what it measured as Markdown."""

from functools import partial
from itertools import product

from benchmarks import routes, tables
from benchmarks.measure import Bench, Measured
from benchmarks.routes import CLEAR
from experiments import scenarios
from experiments.lab import markdown
from latentpre_db import Policy
from latentpre_db.settings import METHODS

_HEADER = ["Run", "Seconds", "Times the floor", "Client MB", "Temporary MB", "Seconds by stage"]


def _compare(bench: Bench, policy: Policy, flag: str = "", *values: str, export: bool = True) -> dict[str, Measured]:
    """Time the floor, a repair with each value of a flag or else with none, and the export route."""
    works = {"Floor": partial(routes.floor, bench, policy)}
    works |= {f"`{value}`": partial(routes.command, bench, flag, value) for value in values}
    works |= {} if values else {"`repair`": partial(routes.command, bench)}
    works |= {"Export route": partial(routes.export, bench, policy)} if export else {}
    return dict(zip(works, bench.medians(*works.values(), before=CLEAR), strict=True))


def _rows(runs: dict[str, Measured], title: str = "") -> list[list[str]]:
    """Set each run beside the first, which is the floor."""
    floor, rows = next(iter(runs.values())), []
    for name, run in runs.items():
        stages = ", ".join(f"{stage} {s:.1f}" for stage, s in run.result.get("seconds", {}).items() if s >= 0.05)
        sizes = [f"{run.memory:,.0f}", f"{run.disk:,.0f}"] if run.memory else ["", ""]
        rows.append([name + title, f"{run.seconds:.1f}", f"{run.seconds / floor.seconds:.1f}", *sizes, stages])
    return rows


def numeric(bench: Bench) -> str:
    """2 million distinct rows with eight numeric columns, by each method."""
    return markdown(_HEADER, _rows(_compare(bench, tables.numeric(bench, 2_000_000), "--method", *METHODS)))


def probabilities(bench: Bench, rows: int = 2_000_000) -> str:
    """The numeric table with a second trait, of two and of five groups: known, and by `numeric` probabilities."""
    found = []
    for groups in (2, 5):
        tables.numeric(bench, rows, groups)
        estimated = ["--sensitive-probabilities", "race=" + ",".join(f"p{i}" for i in range(groups))]
        works = [partial(routes.command, bench, *flags) for flags in (["--sensitive", "s,race"], estimated)]
        runs = dict(zip(["Known", "Probabilities"], bench.medians(*works, before=CLEAR), strict=True))
        found += _rows(runs, f", {groups} groups")
    return markdown(["Run", "Seconds", "Times the known", *_HEADER[3:]], found)


def acs(bench: Bench) -> str:
    """All of ACS, a real table in which few rows repeat."""
    return markdown(_HEADER, _rows(_compare(bench, tables.acs(bench))))


def adult(bench: Bench) -> str:
    """Adult repeated to 2 million rows: a new table, the export route, and a refresh."""
    policy = tables.repeated_adult(bench, 2_000_000)
    new = _compare(bench, policy)
    routes.floor(bench, policy)
    routes.command(bench)
    size = "SELECT pg_total_relation_size('repaired')"
    first = bench.value(size)
    works = partial(routes.floor_of_a_refresh, bench, policy), partial(routes.command, bench)
    plain, again = bench.medians(*works, before=["VACUUM (TRUNCATE false) copied"])
    for _ in range(10 - bench.repeats):
        routes.command(bench)
    rows = _rows(new) + _rows({"Floor of a refresh": plain, "`repair` again": again})
    growth = bench.value(size) / first
    unaided = new["Floor"].result["unaided"]
    return (
        f"{markdown(_HEADER, rows)}\n\nWith its `GROUP BY` left to the planner, the floor is {unaided:.1f} seconds, "
        f"and the repair {new['`repair`'].seconds / unaided:.1f} times that. After ten refreshes the output has "
        f"{growth:.1f} times its first size."
    )


def scale(bench: Bench) -> str:
    """The numeric table at 2 and at 20 million rows. The export route would need too much memory for the latter."""
    small, large = (_compare(bench, tables.numeric(bench, n), export=False) for n in (2_000_000, 20_000_000))
    size = bench.value(f"SELECT pg_table_size('{tables.NAME}')") / 2**20
    bench.sql(*CLEAR, f"DROP TABLE {tables.NAME}")
    rows = _rows(small, ", 2 million") + _rows(large, ", 20 million")
    growth = large["`repair`"].seconds / small["`repair`"].seconds
    return f"{markdown(_HEADER, rows)}\n\nTen times the rows, {size:,.0f} MB, take {growth:.1f} times as long."


def folds(bench: Bench) -> str:
    """A training fold's worth of Adult and of Census as a library call, beside the authors' code."""
    rows = []
    for scenario in scenarios.SCENARIOS[3:]:
        tables.public(bench, scenario, "id % 5 <> 0")
        (run,) = bench.medians(partial(routes.library_call, bench), before=CLEAR)
        theirs = scenarios.AUTHORS[scenario][2]
        rows.append([scenario, f"{run.seconds:.1f}", f"{theirs:,.0f}", f"{theirs / run.seconds:.0f}"])
    return markdown(["Scenario", "Seconds", "The authors' code", "Times faster"], rows)


def census(bench: Bench) -> str:
    """Census (the ambiguous scenario, which has the most to identify) on both engines."""
    runs = _compare(bench, tables.public(bench, "census_ambiguous"), "--engine", "memory", "sql")
    ratio = runs["`sql`"].seconds / runs["`memory`"].seconds
    return f"{markdown(_HEADER, _rows(runs))}\n\nThe `sql` engine takes {ratio:.1f} times as long."


def grid(bench: Bench) -> str:
    """Identification and partition in memory on the paper's grid, with ten inadmissible columns of four levels."""
    rows = []
    for count, columns in product([50_000, 200_000, 500_000], [15, 30, 60]):
        tables.synthetic(bench, count, 10, columns - 12, 4)
        call = partial(routes.library_call, bench, dry_run=True, max_iterations=1, engine="memory")
        (run,) = bench.medians(call, before=CLEAR)
        seconds, parents = run.result["seconds"], sum(map(len, run.result["blocks"]))
        rows.append(
            [
                f"{count:,}",
                str(columns),
                str(parents),
                *(f"{seconds[s]:.2f}" for s in ("count", "identify", "partition")),
            ]
        )
    return markdown(["Rows", "Columns", "Parents found", "Counting, seconds", "Identification", "Partition"], rows)
