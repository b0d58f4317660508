"""A table that changes a little each night."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import mean

from benchmarks import routes, tables
from benchmarks.measure import Bench, Measured
from benchmarks.tables import NAME
from experiments.lab import markdown

_ROWS, _NIGHTS = 2_000_000, 30
_REFRESH = "CALL latentpre.refresh('repaired')"
# By its default thresholds, it would come during the day.
_AUTOVACUUM_IS_DUE = """
SELECT greatest(n_dead_tup, n_ins_since_vacuum) > 0.2 * n_live_tup
FROM pg_stat_user_tables WHERE relname = 'repaired'"""


def _start(bench: Bench) -> None:
    bench.sql(*routes.CLEAR)
    tables.numeric(bench, _ROWS)
    routes.command(bench)
    bench.sql("VACUUM ANALYZE repaired")


def _change(bench: Bench) -> Measured:
    """Add 1% of rows, which are like earlier ones. Change 0.1% and delete 0.1%, all over the table."""
    last = bench.value(f"SELECT max(id) FROM {NAME}")
    chosen = f"abs(hashint8extended(id, {last})) % 1000"
    return bench.sql(
        f"INSERT INTO {NAME} SELECT {last} + row_number() OVER (), s, i0, i1, i2, a0, a1, a2, a3, a4, y "
        f"FROM {NAME} WHERE id <= {_ROWS} AND {chosen} >= 990",
        f"UPDATE {NAME} SET a4 = a4 + 0.01 WHERE {chosen} = 0",
        f"DELETE FROM {NAME} WHERE {chosen} = 1",
    )


def _night(bench: Bench, command: str) -> Measured:
    source = _logged(bench, partial(_change, bench))
    bench.sql(f"VACUUM ANALYZE {NAME}")
    apply = partial(bench.command, "apply", "--table", NAME, "--output", "repaired")
    done = _logged(bench, partial(bench.sql, _REFRESH) if command == "refresh" else apply)
    if bench.value(_AUTOVACUUM_IS_DUE):
        bench.sql("VACUUM (TRUNCATE false) repaired")
    return replace(done, result={**done.result, "source_wal": source.result["wal"]})


def _logged(bench: Bench, work: Callable[[], Measured]) -> Measured:
    """After a checkpoint, the first change to a page logs the whole page."""
    bench.sql("CHECKPOINT")
    start = bench.value("SELECT pg_current_wal_insert_lsn()::text")
    done = work()
    wal = bench.value(f"SELECT (pg_current_wal_insert_lsn() - '{start}')::float8") / 2**20
    return replace(done, result={**done.result, "wal": wal})


def night(bench: Bench) -> str:
    """A night of the numeric table, by `apply` and by `refresh`. With --beside, another release takes turns."""
    benches = {"": bench} | ({", the other release": bench.other()} if bench.beside else {})
    for each in benches.values():
        _start(each)
    works = {
        f"`{command}`{title}": partial(_night, each, command)
        for command in ("apply", "refresh")
        for title, each in benches.items()
    }
    rows = []
    for name, run in zip(works, bench.medians(*works.values()), strict=True):
        stages = ", ".join(f"{stage} {s:.1f}" for stage, s in run.result.get("seconds", {}).items() if s >= 0.05)
        sizes = [f"{size:,.0f}" for size in (run.result["wal"], run.result["source_wal"], run.memory)]
        rows.append([name, f"{run.seconds:.1f}", *sizes, stages])
    return markdown(["Run", "Seconds", "WAL MB", "The source's own", "Client MB", "Seconds by stage"], rows)


def month(bench: Bench) -> str:
    """Thirty such nights by `refresh`, and the output beside a new one."""
    _start(bench)
    nights = [_night(bench, "refresh").result for _ in range(_NIGHTS)]
    wal, source_wal = (mean(night[key] for night in nights) for key in ("wal", "source_wal"))
    bench.command("apply", "--table", NAME, "--model", "repaired", "--output", "copied")
    growth = bench.value("SELECT pg_total_relation_size('repaired')::float8 / pg_total_relation_size('copied')")
    differing = bench.value(
        "SELECT count(*) FROM repaired FULL JOIN copied USING (id) WHERE record_image_eq(repaired, copied) IS NOT TRUE"
    )
    return (
        f"After {_NIGHTS} nights the output has {growth:.2f} times the size of a new one, and {differing} rows differ. "
        f"A night wrote {wal:.0f} MB of WAL on average, and the changes to the source {source_wal:.0f} MB."
    )
