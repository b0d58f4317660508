"""What is timed: the floor, a repair, and the export route."""

import json
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

from psycopg.errors import QueryCanceled

from benchmarks.measure import Bench, Measured
from benchmarks.tables import NAME
from latentpre_db import Policy
from latentpre_db.postgres.workspace import FEW_GROUPS

# A dropped output would keep its method.
_FORGET = """DO $$ BEGIN IF to_regnamespace('latentpre') IS NOT NULL THEN
    PERFORM latentpre.forget_output(model) FROM latentpre.my_outputs; END IF; END $$"""
CLEAR = ["DROP TABLE IF EXISTS copied, exported, repaired", _FORGET]


def floor(bench: Bench, policy: Policy) -> Measured:
    copy = bench.sql(f"CREATE TABLE copied AS TABLE {NAME}", "ALTER TABLE copied ADD PRIMARY KEY (id)")
    return _with_group_by(bench, policy, "copy and key", copy)


def floor_of_a_refresh(bench: Bench, policy: Policy) -> Measured:
    refill = bench.sql("DELETE FROM copied", f"INSERT INTO copied TABLE {NAME}")
    return _with_group_by(bench, policy, "delete and insert", refill)


def command(bench: Bench, *flags: str) -> Measured:
    return bench.command("repair", "--table", NAME, "--output", "repaired", *flags)


def library_call(bench: Bench, **options: Any) -> Measured:
    done = bench.process(str(Path(__file__).with_name("library_call.py")), bench.dsn, NAME, json.dumps(options))
    return replace(done, seconds=done.result["call"])


def export(bench: Bench, policy: Policy) -> Measured:
    return bench.process("-m", "benchmarks.export_route", bench.dsn, NAME, policy.label, *policy.sensitive)


def _with_group_by(bench: Bench, policy: Policy, name: str, writing: Measured) -> Measured:
    """A repair may steer the plan of its GROUP BY, so the floor takes the faster of that plan and the planner's own."""
    query = f"SELECT sum(n) FROM (SELECT count(*) AS n FROM {NAME} GROUP BY {', '.join(policy.columns)}) AS counted"
    steered = _under(bench, FEW_GROUPS, query)
    try:
        unaided = _under(bench, {"statement_timeout": f"{round(3000 * steered)}ms"}, query)
    except QueryCanceled:
        unaided = inf
    stages = {"group": min(steered, unaided), name: writing.seconds}
    return Measured(sum(stages.values()), result={"seconds": stages, "unaided": unaided + writing.seconds})


def _under(bench: Bench, settings: dict[str, str], query: str) -> float:
    with bench.connection.transaction():
        return bench.sql(*(f"SET LOCAL {name} = '{value}'" for name, value in settings.items()), query).seconds
