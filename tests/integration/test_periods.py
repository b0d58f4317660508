"""`audit --by`."""

import numpy as np
import pytest
from scipy.stats import binom

from latentpre_db import AuditError, InputError, audit, audit_frame, limits
from latentpre_db.audit_results import GroupAudit
from latentpre_db.method.audit.groups.impact import clearly_short, with_impact_ratios
from tests.support.tables import SMALL, SMALL_FLAGS, create_small, generator

AUDIT = ("audit", "--table", "t", *SMALL_FLAGS)


@pytest.fixture
def months(db):
    """Four fair months and a biased one, in which "f" is the larger group. Three more cannot be audited."""
    db.run(
        """CREATE TABLE t AS SELECT i AS id, sex, i / 50 % 3 AS grade, day,
            get_byte(sha256(int4send(i)), 0) < CASE WHEN i > 5100 THEN 256 WHEN i BETWEEN 4401 AND 5000 AND sex = 'f'
                                                    THEN 60 ELSE 150 END AS ok
        FROM generate_series(1, 5150) AS i,
        LATERAL (SELECT CASE WHEN i BETWEEN 5011 AND 5100 OR i % 5 < 2 + (i > 4400)::int THEN 'f' ELSE 'm' END AS sex,
            CASE WHEN i <= 4400 THEN date '2023-11-01' + i % 120 WHEN i <= 5000 THEN '2024-03-31'
                 WHEN i <= 5010 THEN '2024-04-01' WHEN i <= 5100 THEN '2024-05-01' END AS day) AS more"""
    )
    return db


def test_each_month_has_the_figures_of_its_own_rows_against_the_same_reference(months):
    found = months.json(*AUDIT, "--by", "DAY")
    assert [(p["value"], p["skipped"], p["verdict"]) for p in found["periods"]] == [
        *((month, None, None) for month in ("2023-11", "2023-12", "2024-01", "2024-02", "2024-03")),
        ("2024-04", "too_few_rows", None),
        ("2024-05", "no_reference", None),
        (None, "unusable_label", None),
    ]
    assert sum(period["rows"] for period in found["periods"]) == 5150
    assert found["groups"] == months.json(*AUDIT)["groups"]
    assert "periods_skipped" in [notice["code"] for notice in found["notices"]]
    alone = months.json(*AUDIT, "--only", "day=2024-03-31", "--reference", "sex=m")["groups"]
    march = found["periods"][4]["groups"]
    for key in ("values", "reference", "rows", "odds_ratio", "low", "high", "impact_ratio"):
        assert [group[key] for group in march] == [group[key] for group in alone]
    assert march[1]["adjusted_high"] > alone[1]["adjusted_high"]


@pytest.mark.parametrize("bound", [{"max_odds_ratio": 1.25}, {"min_impact_ratio": 0.8, "positive": "true"}])
def test_one_biased_month_fails_a_table_that_passes_as_a_whole(months, bound, tmp_path):
    assert audit(months.dsn, "t", **bound, **SMALL).verdict == "pass"
    with pytest.raises(AuditError) as caught:
        audit(months.dsn, "t", by="day", report=tmp_path / "page.html", **bound, **SMALL)
    verdicts = [period.verdict for period in caught.value.audit.periods]
    assert (caught.value.code, verdicts) == ("bound_missed", ["pass"] * 4 + ["fail"] + ["undecided"] * 3)
    page = (tmp_path / "page.html").read_text()
    assert (page.count(">2023-12</text>"), page.count(">2023-12</td>"), "--by day" in page) == (1, 1, True)
    assert audit(months.dsn, "t", by="day", only="day<2024-03-01", **bound, **SMALL).verdict == "pass"


def test_the_terminal_lists_each_period_and_strict_asks_each_to_be_within(months):
    fair = (*AUDIT, "--only", "day<2024-03-01", "--max-odds-ratio", "1.35", "--strict")
    assert months.json(*fair)["verdict"] == "pass"
    lines = months.cli(*fair, "--by", "day", status=3).stdout.splitlines()
    assert [line.split()[0] for line in lines if line.startswith("  202")] == [
        "2023-11",
        "2023-12",
        "2024-01",
        "2024-02",
    ]


def test_bins_and_an_intersections_reference_are_the_whole_tables(db):
    create_small(db, rows=900)
    db.run("ALTER TABLE t ADD age int, ADD half text; UPDATE t SET half = repeat(md5((id % 7 / 4)::text), 200)")
    db.run("UPDATE t SET age = CASE WHEN id % 7 < 4 THEN 20 + id % 61 ELSE 25 + id % 47 END")
    found = audit(db.dsn, "t", by="half", **SMALL | {"sensitive": ["sex", "age"], "bins": 3})
    assert len(found.periods) == 2
    for period in found.periods:
        assert {(e.key, e.reference) for e in period.entries} == {(e.key, e.reference) for e in found.entries}


def test_values_are_in_their_types_order_and_months_in_the_sessions_zone(db):
    create_small(db, rows=40)
    db.run(
        """CREATE TYPE size AS ENUM ('small', 'large');
        CREATE VIEW v AS SELECT *, (ARRAY['large', 'small']::size[])[1 + id % 3] AS size,
            (ARRAY[10, 9.0, 9.00])[1 + id % 3] AS number,
            (ARRAY['2024-01-31 20:00+00', 'infinity']::timestamptz[])[1 + id % 2] AS moment FROM t"""
    )
    connection = db.connect(options="-c TimeZone=Asia/Tokyo -c DateStyle=German")
    for by, values in {
        "size": ["small", "large", None],
        "number": ["9", "10"],
        "moment": ["2024-02", "infinity"],
    }.items():
        assert [period.value for period in audit(connection, "v", by=by, **SMALL).periods] == values


def test_a_column_that_cannot_split_the_rows_is_refused(db):
    create_small(db, rows=limits.MAX_PERIODS + 1)
    db.run("ALTER TABLE t ADD spot point")
    codes = {"dya": "no_such_column", "spot": "wrong_type", "sex": "bad_argument", "ok": "bad_argument"}
    for by, code in (codes | {"": "bad_argument", "id": "over_limit"}).items():
        assert db.failure(*AUDIT, "--by", by) == code
    with pytest.raises(InputError):
        audit(db.dsn, "t", by=["area"], **SMALL)


def test_a_frame_has_the_periods_of_its_table(months):
    frame = months.frame("SELECT * FROM t WHERE day >= '2024-03-01'")
    found = audit_frame(frame, connection=months.dsn, by="day", **SMALL)
    expected = audit(months.dsn, "t", only="day>=2024-03-01", by="day", **SMALL)
    assert [(p.value, p.entries) for p in found.periods] == [(p.value, p.entries) for p in expected.periods]
    assert "2024-05" in found._repr_html_()


@pytest.mark.parametrize(("rows", "rate"), [(40, 0.5), (300, 0.9), (2000, 0.05)])
def test_36_months_right_at_the_least_impact_ratio_seldom_fall_short(rows, rate):
    def is_short(*hits):
        groups = [
            GroupAudit(("s",), (str(at),), rows, {"y": n / rows}, "y", not at, None, None) for at, n in enumerate(hits)
        ]
        return bool(clearly_short(with_impact_ratios(groups, "y"), "y", 0.8, 36))

    years = binom.rvs(rows, [rate, 0.8 * rate], size=(100, 36, 2), random_state=generator(61, rows))
    assert np.mean([any(is_short(*month) for month in year) for year in years]) <= 0.1
