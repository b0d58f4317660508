"""Data frames go through the same repair as tables, and come back as they were given."""

from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from latentpre_db import AuditError, InputError, audit, audit_frame, repair, repair_frame
from tests.support.tables import ROLES, generator, loans_frame


def in_polars(frame):
    return pl.DataFrame({name: frame[name].tolist() for name in frame})


@pytest.mark.parametrize("method", ["latent", "relabel", "reweigh"])
def test_a_frame_and_a_table_with_the_same_key_give_the_same_repair(loans, method):
    expected = repair(loans.dsn, "loans", method=method, **ROLES)
    rows, before = loans.frame("TABLE loans_repaired ORDER BY id"), loans.relations()
    frame = loans_frame()
    result = repair_frame(frame, connection=loans.dsn, key="id", method=method, **ROLES)
    assert result.frame.to_dict("list") == rows.to_dict("list")
    assert frame.equals(loans_frame())
    for key in ("audit", "changed", "model_gaps", "warnings", "no_role"):
        assert result.to_dict()[key] == expected.to_dict()[key]
    polars = repair_frame(in_polars(frame), connection=loans.connection, key="id", method=method, **ROLES).frame
    assert polars.to_dict(as_series=False) == rows.to_dict("list")
    shuffled = frame.set_index("id").iloc[generator(71).permutation(len(frame))]
    by_index = repair_frame(shuffled, connection=loans.dsn, method=method, **ROLES).frame
    assert by_index.index.equals(shuffled.index)
    assert by_index.sort_index().equals(result.frame.set_index("id"))
    assert (loans.relations(), loans.value("SELECT count(*) FROM latentpre.runs")) == (before, 1)


def awkward():
    frame = loans_frame()
    area = frame.area.map({"north": 0, "east": 1, "south": 2, "west": 3})
    return frame.assign(
        sex=pd.Categorical(frame.sex, ["x", "m", "f"], ordered=True),
        grade=frame.grade.astype("Int8").mask(frame.id % 30 == 0),
        income=frame.income.astype("float32").mask(frame.id % 31 == 0),
        approved=frame.approved.astype("boolean").mask(frame.id % 32 == 0),
        note=[[row] for row in range(len(frame))],
    ), area


@pytest.mark.parametrize(
    "kind",
    [
        lambda area: area.astype("UInt8").mask(area == 1),
        lambda area: pd.Categorical(area * 10, [30, 20, 10, 0, 5]),
        lambda area: pd.to_datetime(area * 10**17 + area.index, utc=True).dt.tz_convert("Asia/Tokyo"),
        lambda area: pd.to_timedelta(area, unit="D").mask(area == 0),
        lambda area: area.map(lambda code: Decimal(code) / 4),
        lambda area: area.map({0: "a", 1: 7, 2: None, 3: date(2020, 1, 1)}),
        lambda area: area.map({0: -0.0, 1: np.inf, 2: np.nan, 3: 0.1}),
        lambda area: area.astype("uint64") + 2**63,
        lambda area: pd.cut(area, [-1, 0, 1, 2, 3]),
    ],
)
def test_order_index_and_dtypes_come_back_whatever_is_redrawn(db, kind):
    frame, area = awkward()
    frame = frame.assign(area=kind(area)).set_axis([f"row {row % 700}" for row in range(3000)]).rename_axis("who")
    result = repair_frame(frame, connection=db.dsn, **ROLES)
    new = result.frame
    assert new.dtypes.equals(frame.dtypes) and new.index.equals(frame.index) and new.index.name == "who"
    assert new.drop(columns=list(result.changed)).equals(frame.drop(columns=list(result.changed)))
    differs = new.area.astype(str).fillna("") != frame.area.astype(str).fillna("")
    assert differs.mean() == pytest.approx(result.changed["area"]) and result.changed["area"] > 0.3
    assert new.approved.isna().equals(frame.approved.isna())
    assert db.relations() == set()


def test_the_types_of_polars_come_back(db):
    frame = in_polars(loans_frame()).with_columns(
        pl.col("sex").cast(pl.Categorical),
        pl.col("club").cast(pl.Enum(["golf", "chess", "none", "unused"])),
        pl.col("area").replace_strict(
            {name: timedelta(n) for n, name in enumerate(["north", "east", "south"])}, default=None
        ),
        pl.col("grade").cast(pl.UInt8),
        pl.col("income").cast(pl.Decimal(12, 2)),
        pl.col("approved").cast(pl.Int8),
        note=pl.struct("id"),
    )
    result = repair_frame(frame, connection=db.dsn, **ROLES)
    assert result.frame.schema == frame.schema
    assert result.frame["area"].ne_missing(frame["area"]).mean() == pytest.approx(result.changed["area"])


def test_only_copies_and_a_weight_of_the_frame_s_own(db):
    frame = loans_frame().assign(weight=80, copy="a", part=lambda rows: rows.id % 2).rename(columns={"note": 7})
    new = repair_frame(frame, connection=db.dsn, only={"part": 1}, copies=2, **ROLES).frame
    assert new.index.tolist() == np.repeat(frame.index[frame.part == 1], 2).tolist()
    assert (new.copy_.tolist(), list(new)[:-1]) == ([1, 2] * 1500, list(frame))
    result = repair_frame(frame, connection=db.dsn, method="reweigh", **ROLES)
    assert (result.weight_column, set(result.frame.weight)) == ("weight_", {80})
    weighted = audit_frame(result.frame, connection=db.dsn, weight="weight_", **ROLES)
    assert weighted.entries == result.after.entries


def test_an_audit_of_a_frame_is_that_of_its_table_and_needs_only_temporary_tables(loans, tmp_path):
    role = loans.other_role()
    frame = loans_frame()
    for options in ({}, {"score": "income"}):
        expected = audit(loans.dsn, "loans", **options, **ROLES).entries
        assert audit_frame(frame, connection=role.dsn, **options, **ROLES).entries == expected
    with pytest.raises(AuditError) as raised:
        audit_frame(frame, connection=role.dsn, max_odds_ratio=1.25, report=tmp_path / "page.html", **ROLES)
    assert raised.value.audit.source == "the frame"
    assert "pg_temp" not in (tmp_path / "page.html").read_text()
    with role.connect() as connection:
        connection.execute("CREATE TEMPORARY TABLE mine AS SELECT 1")
        assert repair_frame(frame, connection=connection, max_odds_ratio=1.25, **ROLES).verdict == "pass"
        assert connection.execute("TABLE mine").fetchall() == [(1,)]


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        (lambda frame: frame.to_numpy(), {}, "give a DataFrame of pandas or Polars"),
        (lambda frame: in_polars(frame).lazy(), {}, r"collect\(\)"),
        (lambda frame: frame[:5], {}, "^the frame has 5 rows"),
        (lambda frame: frame[:0], {}, "^the frame has 0 rows"),
        (lambda frame: frame.rename(columns={"note": "id"}), {}, 'several columns called "id"'),
        (lambda frame: frame.assign(club="a\0"), {}, "NUL"),
        (lambda frame: frame.assign(club=[[1]] * 3000), {}, "lists or records"),
        (lambda frame: frame.set_index("area"), {}, "reset_index"),
        (lambda frame: frame, {"admissible": ["grad"]}, 'did you mean "grade"'),
        (lambda frame: frame, {"key": "grade"}, "of the frame has duplicates"),
        (lambda frame: frame, {"label": None}, "give its roles"),
        (lambda frame: frame, {"output": "t"}, 'no key "output"'),
        (lambda frame: frame, {"connection": ""}, "connection is empty"),
    ],
)
def test_a_frame_that_cannot_be_repaired_is_refused(db, change, options, said):
    with pytest.raises(InputError, match=said):
        repair_frame(change(loans_frame()), **{"connection": db.dsn, **ROLES, **options})
