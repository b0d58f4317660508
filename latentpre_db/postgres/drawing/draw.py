"""The draw: one SELECT that turns the source's rows into repaired rows.

From the inside out it codes the role columns and hashes the row's identity, cuts uniform numbers from the hash, runs
the model's steps, and puts values in place of the codes that changed. No row is joined to anything.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from psycopg import sql

from latentpre_db.counts.formulas import Name
from latentpre_db.errors import InputError
from latentpre_db.method.amounts.ruler import PLACE
from latentpre_db.method.draws import UNIFORMS, WEIGHT, WEIGHT_SCALE, drawn, top_byte
from latentpre_db.method.weights import ROW_WEIGHT
from latentpre_db.postgres import rules
from latentpre_db.postgres.columns import type_name
from latentpre_db.postgres.conditions import condition_sql
from latentpre_db.postgres.counting.values.coding import POOL, with_finer
from latentpre_db.postgres.database import Database, compose, joined
from latentpre_db.postgres.describe import Relation
from latentpre_db.postgres.drawing.model import Model
from latentpre_db.postgres.drawing.model_format import outline
from latentpre_db.postgres.drawing.randomness import Digest, Squares
from latentpre_db.postgres.formulas import Constants, aliases, array_text
from latentpre_db.postgres.layers import once_per_row, with_steps
from latentpre_db.postgres.probabilities import faults

_GAP, _AMOUNT = sql.SQL("\0"), sql.Identifier("amount")
# An array of one of these, without NULLs, finds an item at once. Any other is read from its start, so JSON serves.
_FIXED_WIDTH = ("int8", "float4", "float8", "date", "timestamp", "timestamptz")


@dataclass(frozen=True)
class Draw:
    """A model, applied to a source."""

    model: Model
    source: Relation

    def __post_init__(self) -> None:
        key = self.model.key
        if clash := [name for name in (*key, self.source.shard_key) if name in self.model.pools]:
            remedy = "give a --key without it" if clash[0] in key else "distribute the table by another column"
            raise InputError(
                "bad_policy", f'"{clash[0]}" is redrawn, so it cannot also identify or place a row; {remedy}'
            )

    def query(
        self, db: Database, constants: Constants, names: Sequence[str], flags: Sequence[str] = ()
    ) -> sql.Composable:
        """Return the SELECT of the named output columns. `flags` names one more for each redrawn column,
        which is true where it changed."""
        saved = {"model": outline(self.model), "draw": self.pieces(db, constants)}
        return sql.SQL(rules.call(db, "drawing", self.source.name, saved, list(names), list(flags)))

    def pieces(self, db: Database, constants: Constants) -> dict[str, Any]:
        """Return the SQL that holds whichever other columns the source has. latentpre.drawing completes it.

        `rows` has gaps for the carried columns, the row's identity and the table. `changes` has, for each redrawn
        column, an expression over those rows that says whether it changed, and one for its new value. `weight` is an
        expression over them too.
        """
        model, sharded = self.model, self.source.shard_key is not None
        alias = aliases(list(model.codings))
        uniforms = dict[Name, sql.Composable]()
        for position, uniform in enumerate(UNIFORMS):
            uniforms[uniform] = self._random.uniform(position)
            uniforms[top_byte(uniform)] = self._random.top_byte(position)
        # A new code is read for its flag, for whether to keep the old value, and for the new one.
        reads = [drawn(position) for position in range(len(model.pools))] * 3 + [WEIGHT]
        hashed = self._hashed(constants)
        rows = with_steps(hashed, model.steps, reads, alias, constants, sharded=sharded, inputs=uniforms)
        changes = []
        for position, name in enumerate(model.pools):
            old, new = (sql.Identifier(alias(own)) for own in (PLACE if model.points else name, drawn(position)))
            changed = compose("{} <> {}", new, old)
            if model.points:
                changed = compose("{} AND {}", changed, model.points.differs(new, _AMOUNT, constants))
            value = model.points.amount(new, constants) if model.points else self._value(constants, name, position, new)
            changes.append([db.text(changed), db.text(value)])
        weight = compose("{}::float8 / {}", sql.Identifier(alias(WEIGHT)), WEIGHT_SCALE)
        if model.policy.weight:
            weight = compose("{} * {}", weight, sql.Identifier(alias(ROW_WEIGHT)))
        return {
            "rows": db.text(rows).split("\0"),
            "changes": changes,
            "weight": db.text(weight) if model.weight_column else None,
            "labelled": db.text(self._labelled),
            "only": db.text(condition_sql(model.only, constants)),
            "shard_key": self.source.shard_key,
            "faults": faults(db, self.source, model.policy),
        }

    @property
    def _random(self) -> Digest | Squares:
        # Seeds are below 2^63, and the step is odd and large, so no other small seed has these numbers.
        seed = (self.model.settings.seed + self.model.draw_number * 0x1E3779B97F4A7C15) % 2**63
        return Squares(seed) if self.model.hashes_by_squares else Digest(seed, self.model.uses_spare_bytes)

    @property
    def _labelled(self) -> sql.Composable:
        label = self.source.columns[self.model.policy.label].as_label()
        return compose("{} IS NOT NULL", label.value if label.nan_is_null else sql.Identifier(label.name))

    def _hashed(self, constants: Constants) -> sql.Composable:
        """Return each copy of each row with its codes, and a hash of the seed and its identity.

        A row without a label has no hash, so it draws nothing and keeps its values.
        """
        model, sharded = self.model, self.source.shard_key is not None
        alias = aliases(list(model.codings))
        items: list[sql.Composable] = [_GAP]
        for name, coding in with_finer(model.codings, model.policy).items():
            code = coding.code(self.source.role(coding.column).value, constants)
            items.append(compose("{} AS {}", code, sql.Identifier(alias(name))))
        if model.points:
            amount = compose("{}::float8", self.source.columns[model.policy.label].as_label().value)
            place = model.points.place(amount, constants)
            items.append(compose("{} AS {}, {} AS {}", amount, _AMOUNT, place, sql.Identifier(alias(PLACE))))
        if model.weight_column and model.policy.weight:
            own = self.source.columns[model.policy.weight].value
            items.append(compose("{}::float8 AS {}", own, sql.Identifier(alias(ROW_WEIGHT))))
        items.append(compose("CASE WHEN {} THEN {} END AS identity", self._labelled, _GAP))
        query = compose("SELECT {}\nFROM {} AS source", joined(items, ",\n  "), _GAP)
        if model.only:
            query = compose("{} WHERE {}", query, condition_sql(model.only, constants))
        copy: sql.Composable = sql.Literal(1)
        if model.settings.copies > 1:
            query = compose("SELECT *, generate_series(1, {}) AS copy FROM ({}) AS s", model.settings.copies, query)
            copy = sql.SQL("copy")
        hashed = compose("*, {}", self._random.columns(copy))
        return once_per_row(hashed, compose("({}) AS s", query), sharded=sharded)

    def _value(self, constants: Constants, name: str, position: int, code: sql.Composable) -> sql.Composable:
        """Return a value for a drawn code: its level, or one from its pool."""
        pools = self.model.pools[name]
        slot = code
        if 2 * sum(map(len, pools)) > POOL * len(pools):
            # Filling up the few short pools spares each row two look-ups.
            pools = [[pool[pick % len(pool)] for pick in range(POOL)] for pool in pools]
            slot = compose("{} * {} + {}", code, POOL, self._random.pick(position))
        elif any(len(pool) > 1 for pool in pools):
            starts = constants.add(array_text([0, *accumulate(map(len, pools))]), "int4[]")
            sizes = constants.add(array_text([len(pool) for pool in pools]), "int4[]")
            slot = compose("{0}[{2} + 1] + {3} % {1}[{2} + 1]", starts, sizes, code, self._random.pick(position))
        values, kind = [value for pool in pools for value in pool], self.model.codings[name].value_type
        if kind in _FIXED_WIDTH and None not in values:
            return compose("{}[{} + 1]", constants.array(values, kind), slot)
        return compose("CAST({} ->> ({})::int4 AS {})", constants.json(values), slot, type_name(kind))
