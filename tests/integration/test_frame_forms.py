"""Frames in forms that a table lacks give what the same rows in a table give."""

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from latentpre_db import AuditError, audit, audit_frame, repair, repair_frame
from latentpre_db.sklearn import FairSampler
from tests.support.tables import loans_frame

ROLES = {"label": "approved", "sensitive": ["sex"], "admissible": ["grade"]}
ROWS = loans_frame(300)[["id", "approved", "sex", "grade"]]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def db(cluster):
    with cluster.database() as made:
        yield made


@pytest.fixture(scope="module")
def expected(db):
    return repair_frame(ROWS, connection=db.dsn, **ROLES)


def test_ordered_categories_are_an_enum(db):
    order = ["rejected", "approved"]
    rows = ROWS.assign(approved=[order[yes] for yes in ROWS.approved])
    db.put("loans", rows)
    db.run("CREATE TYPE decision AS ENUM ('rejected', 'approved')")
    db.run("ALTER TABLE loans ALTER approved TYPE decision USING approved::decision")
    pandas = rows.astype({"approved": pd.CategoricalDtype(order, ordered=True)})
    polars = pl.DataFrame(rows.to_dict("list"), schema_overrides={"approved": pl.Enum(order)})
    table = audit(db.dsn, "loans", **ROLES)
    assert {entry.outcome for entry in table.entries} == {"approved"}
    for frame in (pandas, polars):
        assert audit_frame(frame, connection=db.dsn, **ROLES).entries == table.entries
    repair(db.dsn, "loans", **ROLES)
    sampler = FairSampler(admissible="grade", key="id", connection=db.dsn)
    _, labels = sampler.fit_resample(pandas[["id", "grade"]], pandas.approved, sensitive_features=pandas.sex)
    assert sampler.result_.before.entries == table.entries
    assert labels.tolist() == db.frame("TABLE loans_repaired ORDER BY id").approved.tolist()


def test_numbers_in_an_order_of_their_own_keep_it(db):
    rows = ROWS.assign(approved=pd.Categorical(ROWS.approved.astype(int), [1, 0], ordered=True))
    assert {entry.outcome for entry in audit_frame(rows, connection=db.dsn, **ROLES).entries} == {"0"}


def test_sparse_columns_and_arrow_tables_come_back_as_such(db, expected):
    sparse = ROWS.astype({"approved": pd.SparseDtype(bool), "grade": pd.SparseDtype(int)})
    new = repair_frame(sparse, connection=db.dsn, **ROLES).frame
    assert new.dtypes.equals(sparse.dtypes) and new.to_dict("list") == expected.frame.to_dict("list")
    arrow = pa.table(ROWS.to_dict("list"))
    assert repair_frame(arrow, connection=db.dsn, **ROLES).frame.to_pydict() == expected.frame.to_dict("list")


@pytest.mark.parametrize("names", [[3, 0, 1, 2], ["ctid", "xmin", "xmax", "cmax"]])
def test_columns_may_be_numbered_or_named_like_those_of_the_system(db, expected, names):
    key, label, sex, grade = names
    frame = ROWS.set_axis(names, axis=1).rename_axis(columns="field")
    given = {"label": label, "sensitive": np.array([sex]), "admissible": grade, "reference": {sex: "m"}}
    result = repair_frame(frame, connection=db.dsn, **given)
    pd.testing.assert_frame_equal(result.frame, expected.frame.set_axis(frame.columns, axis=1))
    assert (result.policy.label, list(result.changed), result.no_role) == (str(label), [str(label)], [str(key)])
    with pytest.raises(AuditError) as raised:
        audit_frame(frame, connection=db.dsn, only={grade: [0, 1, 2]}, min_impact_ratio=0.99, **given)
    assert raised.value.audit.entries[0].columns == (str(sex),)
    assert "MAX" not in str(raised.value) + str(raised.value.audit.to_dict())
    assert audit_frame(frame, connection=db.dsn, score=key, sensitive=sex).rows == 300


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
def test_redrawn_numbers_and_times_that_no_row_has_come_back_as_in_a_table(db, library):
    rows = loans_frame(1500)[["id", "approved", "sex", "grade", "area", "club"]]
    rows["area"] = rows.area.factorize()[0] + rows.id / 2048
    rows["club"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rows.club.factorize()[0] * 9000 + rows.id * 2, "h")
    db.put(library, rows.astype({"club": str}))
    db.run(f"ALTER TABLE {library} ALTER club TYPE timestamp USING club::timestamp")
    roles = {**ROLES, "inadmissible": ["area", "club"], "key": "id", "max_iterations": 5}
    assert set(repair(db.dsn, library, **roles).changed) == {"approved", "area", "club"}
    table = db.frame(f"TABLE {library}_repaired ORDER BY id")
    assert set(table.area) - set(rows.area) and set(table.club) - set(rows.club)
    frame = {"pandas": rows, "polars": pl.from_pandas(rows), "arrow": pa.table(rows)}[library]
    new = repair_frame(frame, connection=db.dsn, **roles).frame
    assert nw.from_native(new).schema == nw.from_native(frame).schema
    assert nw.from_native(new).to_dict(as_series=False) == table.to_dict("list")


def test_a_fitted_sampler_names_its_input(db):
    sampler = FairSampler(admissible=0, connection=db.dsn)
    sampler.fit(ROWS[["grade"]], ROWS.approved, sensitive_features=ROWS.sex)
    assert (sampler.n_features_in_, sampler.feature_names_in_.tolist()) == (1, ["grade"])
    sampler.fit(ROWS[["grade", "id"]].to_numpy(), ROWS.approved, sensitive_features=ROWS.sex)
    assert sampler.n_features_in_ == 2 and not hasattr(sampler, "feature_names_in_")


def test_a_column_that_gives_away_the_old_label_is_left_out_as_from_a_table(db):
    rows = ROWS.sort_values("approved", ignore_index=True)
    rows = rows.assign(rate=rows.id.where(rows.approved, 0), status=rows.approved.map(str), noise=rows.id * 7 % 11)
    db.put("telling", rows)
    table = repair(db.dsn, "telling", **ROLES)
    assert sorted(table.left_out) == ["rate", "status"]
    result = repair_frame(rows, connection=db.dsn, key="id", **ROLES)
    assert (sorted(result.left_out), result.no_role) == (["rate", "status"], ["noise"])
    assert result.frame.sort_values("id").to_dict("list") == db.frame("TABLE telling_repaired ORDER BY id").to_dict(
        "list"
    )
    assert [n.columns for n in result.notices if n.code == "column_left_out"] == [("rate", "status")]
    lists = pl.DataFrame(rows.assign(rate=[[yes] for yes in rows.approved]).to_dict("list"))
    kept = repair_frame(lists, connection=db.dsn, key=["id", "noise"], keep="status", **ROLES)
    assert (kept.left_out, kept.policy.keep, "rate" in kept.frame) == (["rate"], ("status",), False)
    assert repair_frame(rows, connection=db.dsn, method="reweigh", **ROLES).left_out == []
    sampler = FairSampler(admissible="grade", connection=db.dsn)
    new, _ = sampler.fit_resample(rows[["grade", "rate"]], rows.approved, sensitive_features=rows.sex)
    assert list(new) == ["grade", "rate"]
