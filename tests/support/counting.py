"""Code and count the table `t`, as a run does."""

from latentpre_db import Settings
from latentpre_db.postgres.connection import connect
from latentpre_db.postgres.counting.coded_counts import count_coded
from latentpre_db.postgres.counting.raw.raw_counts import count_raw
from latentpre_db.postgres.describe import describe
from latentpre_db.postgres.names import TableName
from latentpre_db.postgres.workspace import Workspace


def codings_and_counts(session, policy, **settings):
    with connect(session.dsn) as db, db.transaction(keep=False):
        source = describe(db, TableName("public", "t"))
        raw = count_raw(Workspace(db, source, "public"), source.name, policy.columns, policy.label)
        coded = count_coded(raw, policy, Settings(**settings))
        return coded.codings, coded.counts
