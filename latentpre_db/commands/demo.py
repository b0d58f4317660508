"""`demo`: a real repair of a made-up table."""

from dataclasses import dataclass, replace

from latentpre_db.commands.policy import set_policy
from latentpre_db.commands.repair import repair
from latentpre_db.criteria import USUAL_BOUND
from latentpre_db.demo import loans
from latentpre_db.embedded.server import Server
from latentpre_db.errors import InputError
from latentpre_db.postgres import rules
from latentpre_db.postgres.connection import Connectable, connect, ignoring_environment
from latentpre_db.postgres.describe import describe
from latentpre_db.postgres.names import default_output, target_name
from latentpre_db.postgres.writing import loading
from latentpre_db.postgres.writing.relations import comment_on
from latentpre_db.progress import Stopwatch
from latentpre_db.results import RepairResult

_COMMENT = "Made-up loan decisions, written by latentpre-db demo"


@dataclass(frozen=True)
class Demo:
    result: RepairResult
    relabelled: RepairResult
    """A dry run of `relabel`, for its forecast."""
    kept_dsn: str | None = None
    stop_command: str | None = None


def demo(dsn: str | None, table: str, *, keep: bool) -> Demo:
    """Run the demo on the given server, or on a private one. DATABASE_URL is never used: it may be production."""
    if dsn is not None:
        return _run(dsn, table)
    with Stopwatch().stage("start the server"):
        server = Server()
        server.start()
    kept = False
    try:
        with ignoring_environment(server.dsn()) as connection:
            done = _run(connection, table)
        kept = keep
        # Without the empty address, whoever uses this DSN would be sent to PGHOSTADDR.
        return replace(done, kept_dsn=f"{server.dsn()}&hostaddr=", stop_command=server.stop_command()) if keep else done
    finally:
        if not kept:
            server.remove()


def _run(server: Connectable, table: str) -> Demo:
    with Stopwatch().stage("generate"), connect(server) as db, db.transaction(snapshot=False):
        name = target_name(db, table)
        mark = rules.call(db, "mark", rules.call(db, "full_name", list(name)))
        for relation, comment in ((describe(db, name), _COMMENT), (describe(db, default_output(name)), mark)):
            if relation and relation.comment != comment:
                raise InputError(
                    "name_taken", f"{relation.name} exists, and is not the demo's; give the demo another --table"
                )
        existing = loading.check_target(db, name, replace=True)
        loading.load_rows(db, name, existing, loans.TYPES, ["id"], loans.generate())
        comment_on(db, "table", name, _COMMENT)
        set_policy(db.connection, table, policy=loans.POLICY, latent_states=loans.LATENT_STATES)
    result = repair(server, table, max_odds_ratio=USUAL_BOUND)
    # The demo does what that warning advises, and shows the two side by side.
    notices = [notice for notice in result.notices if notice.code != "gap_stays"]
    return Demo(replace(result, notices=notices), repair(server, table, method="relabel", dry_run=True))
