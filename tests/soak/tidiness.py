"""What has to be in the database after a round, and what must not."""

from tests.soak import source
from tests.soak.runs import APPLICATION, PATIENCE
from tests.soak.traffic import TABLE
from tests.support.catalog import saved_models
from tests.support.servers import until

_OBJECTS = """
SELECT oid, relname::text FROM pg_class UNION ALL SELECT oid, proname::text FROM pg_proc WHERE oid >= 16384"""
_LOCKS = "SELECT locktype, relation::regclass::text, mode FROM pg_locks WHERE pid IS DISTINCT FROM pg_backend_pid()"
_ENTRIES = """
SELECT output_name, (each ->> 'run')::int, each ->> 'model'
FROM latentpre.known_outputs, jsonb_array_elements(models) WITH ORDINALITY AS m (each, position) ORDER BY position"""


def await_backends(db):
    """Wait until the runs' sessions are gone. The server may still finish a CALL whose client was killed."""
    query = "SELECT NOT EXISTS (SELECT FROM pg_stat_activity WHERE application_name ^@ %s)"
    until(lambda: db.value(query, [APPLICATION]), PATIENCE)


class Tidiness:
    """Remembers the database as it is once the outputs exist."""

    def __init__(self, db, known):
        self.db, self.known = db, known
        # Of all bystanders, a table that inherits from an output is the nearest to its DELETE.
        db.run(f"CREATE TABLE bystander () INHERITS ({TABLE})")
        db.run(f"INSERT INTO bystander SELECT {source.COLUMNS}, -1 FROM loans")
        self.bystander = db.content("bystander")
        self.objects = set(db.rows(_OBJECTS))

    def check(self, version, kept):
        db = self.db
        rows = self.known.rows[source.layout_of(version)]
        assert source.read(db.connection, "loans") == (version, rows), "the source is not as its writer left it"
        written = db.value("SELECT count(*) FROM versions")
        assert written == version + 1, f"the writer committed {version + 1} versions, and {written} are there"
        assert db.content("bystander") == self.bystander, "the table that inherits from the output has changed"

        changed = set(db.rows(_OBJECTS)) ^ self.objects
        assert not changed, f"these relations or functions came or went: {changed}"
        # A session leaves pg_stat_activity just before it lets go of its last lock.
        until(lambda: not db.rows(_LOCKS), PATIENCE)

        entries = db.rows(_ENTRIES)
        listed = {output: [run for name, run, _ in entries if name == output] for output, _, _ in entries}
        assert listed == kept, f"the outputs have the models of {listed}, and should have those of {kept}"
        named, saved = sorted(model for _, _, model in entries), saved_models(db)
        assert named == saved, f"the outputs name the models {named}, and {saved} are saved"
