"""The tables that the workloads run on. Each gets a primary key, statistics and a stored policy."""

from typing import Any

from benchmarks.measure import Bench
from experiments import data, fair_models, scenarios
from latentpre_db import Policy
from latentpre_db.commands.load import load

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


def acs(bench: Bench) -> Policy:
    return _create(bench, f"TABLE {_loaded(bench, 'acs')}", fair_models.ROLES["acs"])


def numeric(bench: Bench, rows: int, groups: int = 0, *, continuous: bool = False) -> Policy:
    """Eight numeric columns, in which no two rows are alike. Three are inadmissible, and show a hidden factor.

    With `groups`, there is also a column `race` with so many, and the probability of each in p0, p1 and so on.
    """

    def normal(salt: int) -> str:
        return f"sqrt(-2 * ln(1 - {_uniform(salt)})) * cos(2 * pi() * {_uniform(salt + 50)})"

    hidden, group = normal(1), f"({_uniform(2)} < 0.4)::int"
    columns = [f"{hidden} - 0.6 * {group} + 0.8 * {normal(10 + i)} AS i{i}" for i in range(3)]
    columns += [f"{normal(20 + i)} - 0.2 * {group} AS a{i}" for i in range(5)]
    inner = f"SELECT id, {group} AS s, {', '.join(columns)} FROM generate_series(1::int8, {rows}) AS id"
    odds = f"0.5 * (a0 + a1 + a2 + a3 + a4) + {hidden} - 0.8 * s + 0.4"
    label = f"({_uniform(3)} < 1 / (1 + exp(-({odds}))))::int"
    if continuous:
        label = f"(50000 * exp(0.2 * ({odds} + {normal(3)})))::numeric(12, 2)"
    query = f"SELECT *, {label} AS y FROM ({inner} OFFSET 0) AS columns"
    if groups:
        race = f"floor({groups} * {_uniform(4)} ^ 2)::int"
        signs = [f"exp(2 * {normal(30 + i)} + 4 * ({race} = {i})::int) AS e{i}" for i in range(groups)]
        weights = [f"e{i} * {(i + 1) ** 0.5 - i**0.5}" for i in range(groups)]
        shares = [f"round(({w} / ({' + '.join(weights)}))::numeric, 4) AS p{i}" for i, w in enumerate(weights)]
        told = f"SELECT id, {race} AS race, {', '.join(signs)} FROM generate_series(1::int8, {rows}) AS id OFFSET 0"
        told = f"SELECT id, race, {', '.join(shares)} FROM ({told}) AS signs"
        query = f"SELECT * FROM ({query}) AS plain JOIN ({told}) AS told USING (id) ORDER BY id"
    roles = {"inadmissible": ["i0", "i1", "i2"], "admissible": ["a0", "a1", "a2", "a3"], "additional": ["a4"]}
    return _create(bench, query, {"label": "y", "sensitive": ["s"], **roles})


def synthetic(bench: Bench, rows: int, inadmissible: int, admissible: int, levels: int) -> Policy:
    """A hidden factor and the group drive the inadmissible columns and the label."""
    hidden, group = _uniform(1), f"({_uniform(2)} < 0.4)::int"
    columns = [
        f"floor(4 * (0.5 * {hidden} + 0.1 * {group} + 0.4 * {_uniform(100 + i)}))::int AS i{i}"
        for i in range(inadmissible)
    ]
    columns += [f"floor({levels} * {_uniform(200 + i)})::int AS a{i}" for i in range(admissible)]
    label = f"({_uniform(3)} < 0.15 + 0.5 * {hidden} + 0.3 * {_uniform(200)} - 0.1 * {group})::int"
    query = f"SELECT id, {group} AS s, {', '.join(columns)}, {label} AS y FROM generate_series(1::int8, {rows}) AS id"
    roles = {"inadmissible": [f"i{i}" for i in range(inadmissible)], "admissible": [f"a{i}" for i in range(admissible)]}
    return _create(bench, query, {"label": "y", "sensitive": ["s"], **roles})


def _uniform(salt: int) -> str:
    return f"((hashint8extended(id, {salt}) & 1073741823) / 1073741824::float8)"


def _loaded(bench: Bench, name: str) -> str:
    if not bench.value(f"SELECT to_regclass('{name}')"):
        load(bench.dsn, data.prepared(name, bench.folder), name, key=["id"])
        bench.sql(f"VACUUM ANALYZE {name}")
    return name


def _create(bench: Bench, query: str, roles: dict[str, Any]) -> Policy:
    bench.sql(f"DROP TABLE IF EXISTS {NAME}", f"CREATE TABLE {NAME} AS {query}")
    bench.sql(f"ALTER TABLE {NAME} ADD PRIMARY KEY (id)", f"VACUUM ANALYZE {NAME}")
    # What is not given would stay as the last table of this name had it.
    if bench.value("SELECT to_regnamespace('latentpre') IS NOT NULL"):
        bench.sql("DELETE FROM latentpre.stored_policies")
    flags = {f"--{key.replace('_', '-')}": ",".join(v) if isinstance(v, list) else str(v) for key, v in roles.items()}
    bench.command("policy", "set", "--table", NAME, *(word for flag in flags.items() for word in flag))
    return Policy(**{key: value for key, value in roles.items() if key != "latent_states"})
