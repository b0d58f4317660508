"""A row's random numbers, as SQL over its `identity`. Both ways are part of the model format, so neither may change.

No setting, collation, byte order or server version changes them either.
"""

from dataclasses import dataclass
from hashlib import sha256

from psycopg import sql

from latentpre_db.method.draws import UNIFORMS
from latentpre_db.postgres.database import compose, joined

_DIGEST = sql.Identifier("hash")
_DIGEST_BYTES = 32

# The first primes after 2^30 times the roots of 2 and 3. Neither is the one by which rows are sampled.
_PRIMES = (1_518_500_279, 1_859_775_443)
_LAST_PRIME = 2**31 - 1
# So that the product of two sums fits a bigint.
_LARGEST_SHIFT = 2**29


@dataclass(frozen=True)
class Digest:
    """The bytes of a SHA-256 of the seed, the copy's number and the identity, which is a bytea."""

    seed: int
    uses_spare_bytes: bool

    def columns(self, copy: sql.Composable) -> sql.Composable:
        """Return the select items that the other expressions read."""
        return compose("sha256(int8send({}::int8) || int4send({}) || identity) AS {}", self.seed, copy, _DIGEST)

    def uniform(self, position: int) -> sql.Composable:
        return _bytes_of(_DIGEST, 3 * position, 3)

    def top_byte(self, position: int) -> sql.Composable:
        return _bytes_of(_DIGEST, 3 * position + 2, 1)

    def pick(self, position: int) -> sql.Composable:
        """Return the byte that picks a value for the redrawn column at this position."""
        spare = 3 * len(UNIFORMS) + position
        if self.uses_spare_bytes and spare < _DIGEST_BYTES:
            return _bytes_of(_DIGEST, spare, 1)
        return _bytes_of(compose("sha256({} || int4send({}))", _DIGEST, position), 0, 1)


@dataclass(frozen=True)
class Squares:
    """The same from arithmetic alone, which is several times as quick. The identity is a bigint.

    A linear function of the identity and the copy's number is squared modulo each of two primes. A random number is
    (first square + a) * (second square + b) modulo a third, with its own a and b. The seed gives every coefficient.
    """

    seed: int

    def columns(self, copy: sql.Composable) -> sql.Composable:
        items = []
        for number, prime in enumerate(_PRIMES):
            slope, step, start = (self._coefficient(f"{name} {number}", prime) for name in ("slope", "step", "start"))
            line = compose("((identity % {0} * {1} + ({2} * {3}::int8 + {4})) % {0})", prime, slope, copy, step, start)
            items.append(compose("{0} * {0} % {1} AS {2}", line, prime, _square(number)))
        return joined(items)

    def uniform(self, position: int) -> sql.Composable:
        return compose("({} / {})", self._31_bits(f"uniform {position}"), 2**7)

    def top_byte(self, position: int) -> sql.Composable:
        return compose("({} / {})", self._31_bits(f"uniform {position}"), 2**23)

    def pick(self, position: int) -> sql.Composable:
        return compose("({} / {})", self._31_bits(f"pick {position}"), 2**23)

    def _31_bits(self, use: str) -> sql.Composable:
        sums = [compose("({} + {})", _square(n), self._coefficient(f"{use} {n}", _LARGEST_SHIFT)) for n in (0, 1)]
        return compose("{} * {} % {}", *sums, _LAST_PRIME)

    def _coefficient(self, name: str, limit: int) -> int:
        """Return a number above 0 and under the limit."""
        return 1 + int.from_bytes(sha256(f"{self.seed} {name}".encode()).digest()) % (limit - 1)


def _square(number: int) -> sql.Identifier:
    return sql.Identifier(f"square_{number}")


def _bytes_of(digest: sql.Composable, start: int, count: int) -> sql.Composable:
    """Return some bytes of a hash as one whole number."""
    parts = [compose("get_byte({}, {}) * {}", digest, start + i, 256**i) for i in range(1, count)]
    return compose("({})", joined([compose("get_byte({}, {})", digest, start), *parts], " + "))
