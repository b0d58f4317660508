"""The draw: one SELECT that turns the source's rows into repaired rows.

From the inside out it codes the role columns and hashes the row's identity, cuts uniform numbers from the hash, runs
the model's steps, and puts values in place of the codes that changed. No row is joined to anything.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from psycopg import sql

from latentpre_db.counts.formulas import Name
from latentpre_db.errors import InputError
from latentpre_db.method.latent.sampling import UNIFORMS, drawn, top_byte
from latentpre_db.postgres.columns import Column, type_name
from latentpre_db.postgres.counting.coding import with_finer
from latentpre_db.postgres.database import compose, joined
from latentpre_db.postgres.describe import Relation
from latentpre_db.postgres.drawing.model import Model
from latentpre_db.postgres.formulas import Constants, aliases, array_text, once_per_row, with_steps


def output_columns(source: Relation, copies: int) -> list[Column]:
    """Return the source's columns and, with several copies of each row, one that numbers them."""
    name = "copy"
    while name in source.columns:
        name += "_"
    return [*source.columns.values(), *([Column(name, "integer", None, "int4", "N", [])] if copies > 1 else [])]


@dataclass(frozen=True)
class Draw:
    """A model, applied to a source whose rows are identified by `key`, or by their values if that is empty."""

    model: Model
    source: Relation
    key: tuple[str, ...]

    def __post_init__(self) -> None:
        if clash := [name for name in (*self.key, self.source.shard_key) if name in self.model.pools]:
            remedy = "give a --key without it" if clash[0] in self.key else "distribute the table by another column"
            raise InputError(f'"{clash[0]}" is redrawn, so it cannot also identify or place a row; {remedy}')

    @property
    def columns(self) -> list[Column]:
        return output_columns(self.source, self.model.settings.copies)

    @property
    def copy_column(self) -> Column | None:
        return self.columns[-1] if self.model.settings.copies > 1 else None

    @property
    def primary_key(self) -> tuple[str, ...]:
        """The output's: the source's own if it still identifies a row, else the key."""
        key = self.source.primary_key
        if not key or self.source.has_children or set(key) & set(self.model.pools):
            key = self.key
        if not key or self.source.shard_key not in (None, *key):
            return ()
        return (*key, self.copy_column.name) if self.copy_column else key

    @property
    def identifying_columns(self) -> list[str]:
        return [name for name in self.key or self.model.columns if name in self.source.columns]

    def query(self, constants: Constants, names: Sequence[str] = (), flags: Sequence[str] = ()) -> sql.Composable:
        """Return the SELECT of the named output columns, or of all. `flags` names one more for each redrawn column,
        which is true where it changed."""
        redrawn = list(self.model.pools)
        carried, items = [], []
        for position, name in enumerate(names or [column.name for column in self.columns]):
            item: sql.Composable = sql.Identifier("copy")
            if name in self.source.columns:
                item = sql.Identifier(f"column_{position}")
                carried.append(compose("{} AS {}", sql.Identifier(name), item))
            if name in redrawn:
                changed, value = (sql.Identifier(f"{part}_{redrawn.index(name)}") for part in ("changed", "value"))
                declared = sql.SQL(self.source.columns[name].declared)
                item = compose("CASE WHEN {} THEN CAST({} AS {}) ELSE {} END", changed, value, declared, item)
            items.append(compose("{} AS {}", item, sql.Identifier(name)))
        items += [compose("{} AS {}", sql.Identifier(f"changed_{i}"), sql.Identifier(f)) for i, f in enumerate(flags)]
        rows = self.rows(constants, joined(carried), self.source.name.sql)
        return compose("SELECT {}\nFROM ({}) AS s", joined(items, ",\n  "), rows)

    def rows(self, constants: Constants, carried: sql.Composable, table: sql.Composable) -> sql.Composable:
        """Return the carried columns and, for redrawn column number i, changed_i and the new value_i."""
        model, sharded = self.model, self.source.shard_key is not None
        alias = aliases(list(model.codings))
        query = self._hashed(constants, carried, table)
        digest, uniforms = sql.Identifier("hash"), dict[Name, sql.Composable]()
        for position, uniform in enumerate(UNIFORMS):
            uniforms[uniform] = _bytes_of(digest, 3 * position, 3)
            uniforms[top_byte(uniform)] = _bytes_of(digest, 3 * position + 2, 1)
        query = with_steps(query, model.steps, alias, constants, sharded=sharded, inputs=uniforms)
        items = []
        for position, name in enumerate(model.pools):
            old, new = sql.Identifier(alias(name)), sql.Identifier(alias(drawn(position)))
            items.append(compose("{} <> {} AS {}", new, old, sql.Identifier(f"changed_{position}")))
            value = self._value(constants, name, position, new)
            items.append(compose("{} AS {}", value, sql.Identifier(f"value_{position}")))
        return compose("SELECT *,\n  {}\nFROM ({}) AS s", joined(items, ",\n  "), query)

    def _hashed(self, constants: Constants, carried: sql.Composable, table: sql.Composable) -> sql.Composable:
        """Return each copy of each row with its codes, and a hash of the seed and its identity.

        A row without a label has no hash, so it draws nothing and keeps its values.
        """
        model, sharded = self.model, self.source.shard_key is not None
        alias = aliases(list(model.codings))
        items = [carried]
        for name, coding in with_finer(model.codings, model.policy).items():
            code = coding.code(self.source.columns[coding.column].value, constants)
            items.append(compose("{} AS {}", code, sql.Identifier(alias(name))))
        label = sql.Identifier(model.policy.label)
        items.append(compose("CASE WHEN {} IS NOT NULL THEN {} END AS identity", label, self._identity()))
        query = compose("SELECT {}\nFROM {} AS source", joined(items, ",\n  "), table)
        salt = compose("int8send({}::int8)", model.settings.seed)
        if model.settings.copies > 1:
            query = compose("SELECT *, generate_series(1, {}) AS copy FROM ({}) AS s", model.settings.copies, query)
            salt = compose("{} || int4send(copy)", salt)
        else:
            salt = compose("{} || int4send(1)", salt)
        hashed = compose("*, sha256({} || identity) AS hash", salt)
        return once_per_row(hashed, compose("({}) AS s", query), sharded=sharded)

    def _identity(self) -> sql.Composable:
        """Return bytes that differ from row to row, and that neither the rows' order nor any setting can change."""
        columns = [self.source.columns[name] for name in self.identifying_columns]
        if self.key and [column.value_type for column in columns] == ["int8"]:
            return compose("int8send({})", columns[0].value)
        texts = joined([column.stable_text for column in columns if column.value_type])
        identity = compose("sha256(convert_to(ARRAY[{}]::text, 'UTF8'))", texts)
        if self.key:
            return identity
        # Identical rows are numbered, so that each draws for itself. Types without a stable text only break ties.
        ties = [compose('{}::text COLLATE "C"', sql.Identifier(c.name)) for c in columns if not c.value_type]
        shard = [sql.Identifier(self.source.shard_key)] if self.source.shard_key else []
        window = compose("PARTITION BY {}", joined([identity, *shard]))
        if ties:
            window = compose("{} ORDER BY {}", window, joined(ties))
        return compose("{} || int8send(row_number() OVER ({}))", identity, window)

    def _value(self, constants: Constants, name: str, position: int, code: sql.Composable) -> sql.Composable:
        """Return a value for a drawn code: its level, or one from its pool."""
        pools = self.model.pools[name]
        slot = code
        if any(len(pool) > 1 for pool in pools):
            starts = constants.add(array_text([0, *accumulate(map(len, pools))]), "int4[]")
            sizes = constants.add(array_text([len(pool) for pool in pools]), "int4[]")
            pick = _bytes_of(compose("sha256(hash || int4send({}))", position), 0, 1)
            slot = compose("{0}[{2} + 1] + {3} % {1}[{2} + 1]", starts, sizes, code, pick)
        values = constants.json([value for pool in pools for value in pool])
        return compose("CAST({} ->> ({})::int4 AS {})", values, slot, type_name(self.model.codings[name].value_type))


def _bytes_of(digest: sql.Composable, start: int, count: int) -> sql.Composable:
    """Return some bytes of a hash as one whole number."""
    parts = [compose("get_byte({}, {}) * {}", digest, start + i, 256**i) for i in range(1, count)]
    return compose("({})", joined([compose("get_byte({}, {})", digest, start), *parts], " + "))
