"""What is timed: the floor, a repair, and the export route."""

import time
from typing import Any

from benchmarks.measure import Bench, Measured
from benchmarks.tables import NAME
from latentpre_db import Policy, repair

CLEAR = ["DROP TABLE IF EXISTS copied, exported, repaired"]


def floor(bench: Bench, policy: Policy) -> Measured:
    copy = bench.sql(f"CREATE TABLE copied AS TABLE {NAME}", "ALTER TABLE copied ADD PRIMARY KEY (id)")
    return _with_group_by(bench, policy, "copy and key", copy)


def floor_of_a_refresh(bench: Bench, policy: Policy) -> Measured:
    refill = bench.sql("DELETE FROM copied", f"INSERT INTO copied TABLE {NAME}")
    return _with_group_by(bench, policy, "delete and insert", refill)


def command(bench: Bench, *flags: str) -> Measured:
    return bench.command("repair", "--table", NAME, "--output", "repaired", *flags)


def library_call(bench: Bench, **options: Any) -> Measured:
    start = time.perf_counter()
    result = repair(bench.dsn, NAME, output="repaired", **options)
    return Measured(time.perf_counter() - start, result=result.to_dict())


def export(bench: Bench, policy: Policy) -> Measured:
    return bench.process("benchmarks.export_route", bench.dsn, NAME, policy.label, *policy.sensitive)


def _with_group_by(bench: Bench, policy: Policy, name: str, writing: Measured) -> Measured:
    """A repair may push its GROUP BY to parallel workers, so the floor takes the faster of that and the usual plan."""
    query = f"SELECT sum(n) FROM (SELECT count(*) AS n FROM {NAME} GROUP BY {', '.join(policy.columns)}) AS counted"
    plans = [bench.sql(query), bench.sql("SET parallel_tuple_cost = 0", query, "RESET parallel_tuple_cost")]
    stages = {"group": min(plan.seconds for plan in plans), name: writing.seconds}
    return Measured(sum(stages.values()), result={"seconds": stages, "unaided": plans[0].seconds + writing.seconds})
