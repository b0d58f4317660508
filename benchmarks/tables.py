"""The tables that the workloads run on. Each gets a primary key, statistics and a stored policy."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any

from benchmarks.measure import Bench
from experiments import data, scenarios
from latentpre_db import InputError, Policy
from latentpre_db.commands.load import load
from latentpre_db.commands.policy import drop_policy, set_policy
from latentpre_db.demo import loans

NAME = "source"
_ADULT_ROWS = 32561


def public(bench: Bench, scenario: str, where: str = "true") -> Policy:
    source = _loaded(bench, scenario.split("_", maxsplit=1)[0])
    return _create(bench, f"SELECT * FROM {source} WHERE {where}", scenarios.roles(scenario))


def repeated_adult(bench: Bench, rows: int) -> Policy:
    roles = scenarios.roles("adult_perfect")
    names = [name for role in roles.values() if isinstance(role, list) for name in role]
    query = (
        f"SELECT round * {_ADULT_ROWS} + id AS id, {', '.join(names)}, income "
        f"FROM generate_series(0, {rows // _ADULT_ROWS}) AS round, {_loaded(bench, 'adult')} "
        f"WHERE round * {_ADULT_ROWS} + id <= {rows}"
    )
    return _create(bench, query, roles)


def synthetic(bench: Bench, rows: int, inadmissible: int, admissible: int, levels: int) -> Policy:
    """A hidden factor and the group drive the inadmissible columns and the label."""

    def uniform(salt: int) -> str:
        return f"(hashint8extended(id, {salt}) & 1048575) / 1048576.0::float8"

    hidden, group = uniform(1), f"({uniform(2)} < 0.4)::int"
    columns = [
        f"floor(4 * (0.5 * {hidden} + 0.1 * {group} + 0.4 * {uniform(100 + i)}))::int AS i{i}"
        for i in range(inadmissible)
    ]
    columns += [f"floor({levels} * {uniform(200 + i)})::int AS a{i}" for i in range(admissible)]
    label = f"({uniform(3)} < 0.15 + 0.5 * {hidden} + 0.3 * {uniform(200)} - 0.1 * {group})::int"
    query = f"SELECT id, {group} AS s, {', '.join(columns)}, {label} AS y FROM generate_series(1::int8, {rows}) AS id"
    roles = {"inadmissible": [f"i{i}" for i in range(inadmissible)], "admissible": [f"a{i}" for i in range(admissible)]}
    return _create(bench, query, {"label": "y", "sensitive": ["s"], **roles})


def unrounded_loans(bench: Bench, rows: int) -> Policy:
    """The demo's table, with incomes to the unit and amounts to the cent."""
    bench.sql(f"CREATE TEMPORARY TABLE loans ({', '.join(map(' '.join, loans.TYPES.items()))})")
    with bench.connection.cursor().copy("COPY loans FROM STDIN") as copy:
        for row in loans.generate(rows):
            copy.write_row(row)
    spread = {"income": "income + id % 100", "amount": "(amount + id * 7919 % 5000 / 100.0)::numeric(12, 2)"}
    columns = [f"{spread.get(name, name)} AS {name}" for name in loans.TYPES]
    roles = {role: value for role, value in asdict(loans.POLICY).items() if value}
    policy = _create(bench, f"SELECT {', '.join(columns)} FROM loans", {**roles, "latent_states": loans.LATENT_STATES})
    bench.sql("DROP TABLE loans")
    return policy


def _loaded(bench: Bench, name: str) -> str:
    if not bench.value(f"SELECT to_regclass('{name}')"):
        load(bench.dsn, data.prepared(name, bench.folder), name, key=["id"])
        bench.sql(f"VACUUM ANALYZE {name}")
    return name


def _create(bench: Bench, query: str, roles: dict[str, Any]) -> Policy:
    bench.sql(f"DROP TABLE IF EXISTS {NAME}", f"CREATE TABLE {NAME} AS {query}")
    bench.sql(f"ALTER TABLE {NAME} ADD PRIMARY KEY (id)", f"VACUUM ANALYZE {NAME}")
    # What is not given would stay as the last table of this name had it.
    with suppress(InputError):
        drop_policy(bench.dsn, NAME)
    set_policy(bench.dsn, NAME, **roles)
    return Policy(**{key: value for key, value in roles.items() if key != "latent_states"})
