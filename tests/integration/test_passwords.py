"""A password goes to the server, and nowhere else."""

import json
import pickle

import pytest
import sklearn
from imblearn.pipeline import make_pipeline
from joblib.externals.loky import get_reusable_executor
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_validate
from typer.testing import CliRunner

from latentpre_db import InputError, LatentPreError, audit
from latentpre_db.cli.main import app
from latentpre_db.sklearn import FairSampler
from tests.support.servers import Cluster, started, until
from tests.support.tables import loans_frame

URL = "postgresql://etl:madeup@/lending?host=/nonexistent"


@pytest.mark.parametrize(
    "dsn", [URL, "host=/nonexistent password='madeup too'", "user=etl;password=madeup", "postgresql://e:a/madeup@/d"]
)
def test_a_sampler_shows_and_stores_no_password(dsn):
    for sampler in (FairSampler(connection=dsn), FairSampler().set_params(connection=dsn)):
        model = clone(make_pipeline(sampler, LogisticRegression()))
        shown = [repr(model), model._repr_html_(), vars(sampler), *model.get_params().values(), pickle.dumps(model)]
        assert "madeup" not in " ".join(map(str, shown))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_clones_and_workers_log_in_and_a_pickle_asks_for_the_password(request, monkeypatch):
    rows = loans_frame(300)
    with (
        started(request.config.getoption("binaries")) as server,
        Cluster(server.dsn()) as cluster,
        cluster.database() as db,
        sklearn.config_context(enable_metadata_routing=True),
    ):
        (server.data / "pg_hba.conf").write_text("local all postgres trust\nlocal all all scram-sha-256\n")
        cluster.admin.execute("SELECT pg_reload_conf()")
        until(lambda: db.connect().pgconn.used_password)
        model = make_pipeline(FairSampler(admissible="grade", connection=db.dsn), LogisticRegression())
        given, groups = (rows[["grade"]], rows.approved), {"sensitive_features": rows.sex}
        found = cross_validate(model, *given, params=groups, cv=2, n_jobs=2, error_score="raise", return_estimator=True)
        get_reusable_executor().shutdown()
        stored = pickle.dumps(found["estimator"][0])
        assert cluster.password.encode() not in stored
        with pytest.raises(LatentPreError, match="PGPASSWORD"):
            pickle.loads(stored).fit(*given, **groups)
        monkeypatch.setenv("PGPASSWORD", cluster.password)
        assert pickle.loads(stored).fit(*given, **groups)[0].result_.rows == 300


@pytest.mark.parametrize(
    "words",
    [
        [URL],
        [f"--dns={URL}", "runs"],
        ["runs", URL],
        ["policy", URL],
        ["runs", "user=etl", "password=madeup"],
        ["audit", "--table", "t", "--seed", URL],
        ["audit", "--table", URL],
        ["audit", "--table", URL, "--json"],
        ["load", URL, "--table", "t"],
    ],
)
def test_a_misplaced_dsn_is_quoted_without_its_password(db, words):
    result = CliRunner().invoke(app, [*words, "--dsn", db.dsn], catch_exceptions=False)
    assert result.exit_code == 2
    assert "madeup" not in result.output


@pytest.mark.parametrize(
    ("dsn", "said"),
    [
        ("host=/nonexistent user=etl;password=madeup", "cannot be read"),
        ("postgresql://etl:a/b?madeup=c@/lending?host=/nonexistent", "cannot be read"),
        ("postgresql:///lending?host=/nonexistent&password=a&madeup=c", "a query parameter that is unknown"),
        (f"{URL}&pgbouncer=true", '"pgbouncer" that is unknown'),
        (f"{URL}&__extra__=%7B%7D", '"__extra__" that is unknown'),
    ],
)
def test_a_wrong_dsn_is_refused_with_its_cause_and_no_piece_of_its_password(dsn, said):
    with pytest.raises(InputError, match=said) as raised:
        audit(dsn, "loans")
    assert raised.value.code == "bad_connection"
    assert "madeup" not in str(raised.value)


@pytest.mark.parametrize("words", [["runs", URL], ["--jsno", "runs"], ["audit"], ["policy", "nothing"]])
def test_a_usage_error_is_json_too(words):
    result = CliRunner().invoke(app, [*words, "--json"], catch_exceptions=False)
    assert (json.loads(result.stdout)["code"], result.exit_code) == ("bad_argument", 2)
    assert "madeup" not in result.output
