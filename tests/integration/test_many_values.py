"""Allowed columns with many values: those that bins hide, and a bias in the small ones."""

import numpy as np
import pandas as pd
import pytest
from psycopg import sql
from scipy.special import expit
from statsmodels.stats.contingency_tables import StratifiedTable

from latentpre_db import AuditError, audit, repair
from latentpre_db.counts.tables import Hidden
from latentpre_db.method import sample_design
from latentpre_db.method.audit import audit as audit_steps
from latentpre_db.method.audit.doubts import hidden_values
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.counting.raw.row_hash import row_hash
from latentpre_db.report.audit_wording import summary
from tests.support.sampling import sample_small_tables
from tests.support.tables import generator, group_effect

ROLES = {"label": "y", "sensitive": ["s"], "admissible": ["area", "x"]}
HIDES = '"area" count as alike, but holding them equal changes an odds ratio'


def table(area, x, s, y):
    return pd.DataFrame({"id": range(len(x)), "area": area, "x": x, "s": s.astype(int), "y": y.astype(int)})


def areas(count, *, by_group=0.8, by_label=0.9, bias=-0.6):
    """Group 1 lives in the better areas, which about makes up for the bias against it."""
    random = generator(71, count)
    area, x = random.integers(count, size=20_000), random.normal(size=20_000)
    quality = random.normal(size=count)[area]
    s = random.random(len(area)) < expit(by_group * quality - 0.5)
    y = random.random(len(area)) < expit(by_label * quality + x + bias * s)
    return table(area, x, s, y)


def put_as_days(db, frame, columns=("area",)):
    """Store codes as dates, which are cut into bins however much each day tells."""
    db.put("t", frame)
    for name in columns:
        db.run(f"ALTER TABLE t ALTER {name} TYPE date USING date '2000-01-01' + {name}::int")


def audited(db, **options):
    try:
        return audit(db.dsn, "t", max_odds_ratio=1.25, **ROLES, **options)
    except AuditError as error:
        return error.audit


@pytest.mark.parametrize("sampled", [False, True])
def test_days_with_effects_of_their_own_do_not_pass_a_hidden_bias(db, monkeypatch, sampled):
    if sampled:
        monkeypatch.setattr(sample_design, "SAMPLE", 10_000)
        monkeypatch.setattr(sample_design, "MOST_COMBINATIONS", 15_000)
    put_as_days(db, areas(400))
    result = audited(db)
    assert (result.judged[0].verdict, bool(result.sampled_rows)) == ("undecided", sampled)
    assert result.judged[0].adjusted.inside(1.25) and result.doubted == ["area"]
    assert summary(audit(db.dsn, "t", **ROLES)).startswith("No group can be shown to be within")
    (reason,) = result.failures
    assert HIDES in reason and "--categorical" in reason
    by_codes = audited(db, categorical=["area"])
    assert by_codes.judged[0].ratio.low < np.exp(-0.6) < by_codes.judged[0].ratio.high
    assert by_codes.warnings == []


def test_they_do_not_pass_a_hidden_bias_until_every_label_is_drawn_anew(db):
    put_as_days(db, areas(2000))
    with pytest.raises(AuditError, match=HIDES):
        repair(db.dsn, "t", method="relabel", max_odds_ratio=1.25, **ROLES)
    result = repair(db.dsn, "t", max_odds_ratio=1.25, **ROLES)
    assert result.verdict == "pass"
    assert any("before the repair are in doubt" in warning for warning in result.warnings)
    cells = db.frame("TABLE t_repaired").groupby(["area", "s", "y"]).size()
    full = cells.reindex(pd.MultiIndex.from_product(cells.index.levels), fill_value=0).to_numpy()
    low, high = StratifiedTable(full.reshape(-1, 2, 2).transpose(1, 2, 0)).oddsratio_pooled_confint(0.001)
    assert low < 1 < high


@pytest.mark.parametrize(("count", "bins", "bias"), [(80, 10, -0.6), (400, 400, -0.6), (80, 10, 0)])
def test_codes_that_have_a_bin_each_are_held_equal_though_no_curve_follows_them(db, count, bins, bias):
    frame = areas(count, bias=bias).assign(z=generator(72).normal(size=20_000))
    put_as_days(db, frame)
    result = audit(db.dsn, "t", bins=bins, **{**ROLES, "admissible": ["area", "x", "z"]})
    assert result.judged[0].ratio.low < np.exp(bias) < result.judged[0].ratio.high
    assert result.doubted == []


@pytest.mark.parametrize("by_label", [0.9, 0])
def test_values_that_repeat_in_a_table_but_not_in_its_sample_are_counted_whole(db, monkeypatch, by_label):
    sample_small_tables(monkeypatch, 2000)
    put_as_days(db, areas(2500, by_label=by_label))
    result = audit(db.dsn, "t", **ROLES)
    assert result.sampled_rows and result.doubted == ["area"] * bool(by_label)


def test_values_that_repeat_a_little_are_counted_whichever_rows_are_sampled(db, monkeypatch):
    sample_small_tables(monkeypatch, 2000)
    monkeypatch.setattr(sample_design, "MOST_COMBINATIONS", 15_000)
    db.put("t", areas(20_000, by_group=1.2, by_label=1.5))
    for _ in range(8):
        db.run("UPDATE t SET id = id + 20000")
        assert audit(db.dsn, "t", **ROLES).doubted == ["area"]


def test_they_are_counted_too_if_only_the_inadmissible_columns_call_for_a_sample(db, monkeypatch):
    sample_small_tables(monkeypatch, 2000)
    monkeypatch.setattr(sample_design, "MOST_COMBINATIONS", 15_000)
    put_as_days(db, areas(2500))
    result = repair(db.dsn, "t", dry_run=True, **{**ROLES, "admissible": ["area"], "inadmissible": ["x"]})
    assert (bool(result.sampled_rows), result.before.sampled_rows, result.before.doubted) == (True, None, ["area"])


@pytest.fixture
def changes(monkeypatch):
    """Gains each error that the audit measures."""
    seen, to_blame = {}, hidden_values._to_blame
    monkeypatch.setattr(hidden_values, "_to_blame", lambda found, *rest: seen.update(found) or to_blame(found, *rest))
    return seen


def with_codes(*, columns=1, by_group=1.0, by_label=0.55, bias=-0.5, slope=1.5, gap=0.0):
    """Each column has 400 codes. The group's x is `gap` higher, and counts `slope` times."""
    random, rows = generator(75, columns), 15_000
    codes = {f"code{i}": random.integers(400, size=rows) for i in range(columns)}
    quality = sum(random.normal(size=400)[code] for code in codes.values())
    s = random.random(rows) < expit(by_group * quality - 0.9)
    x = random.normal(size=rows) + gap * s
    y = random.random(rows) < expit(by_label * quality + slope * x + bias * s)
    return table(0, x, s, y).assign(**codes), {**ROLES, "admissible": ["x", *codes]}


@pytest.mark.parametrize(
    "shape",
    [
        {"gap": -1},
        {"gap": 1.2, "bias": 0, "by_label": -0.45},
        {"slope": 4, "by_label": 0.35},
        {"columns": 5, "by_group": 0.5, "by_label": 0.15},
    ],
    ids=["beside a fair gap", "in a fair table", "beside a strong column", "only together"],
)
def test_the_error_from_hidden_values_is_measured_among_comparable_rows(db, changes, shape):
    frame, roles = with_codes(**shape)
    put_as_days(db, frame, roles["admissible"][1:])
    result = audit(db.dsn, "t", **roles)
    assert result.doubted == roles["admissible"][1:]
    corrected = np.log(result.judged[0].ratio.value) + sum(change.value for change in changes.values())
    assert corrected == pytest.approx(shape.get("bias", -0.5), abs=0.15)


def with_zeros():
    random, rows = generator(80), 20_000
    s, zero = random.random((2, rows)) < 0.4
    area, x = random.normal(size=rows) * ~zero, random.normal(size=rows)
    return table(area, x, s, random.random(rows) < expit(area + x - s * (0.5 + 1.5 * zero)))


@pytest.mark.parametrize(
    "spelled",
    [
        "float8 USING CASE WHEN area = 0 AND id % 2 = 0 THEN -area ELSE area END",
        "numeric USING round(area::numeric, 9 + id::int % 3)",
        "interval USING area * interval '1 hour' + id % 2 * interval '1 day -24 hours'",
    ],
    ids=["0 and -0", "0.0 and 0.00", "days and hours"],
)
def test_a_bias_that_is_stronger_at_a_common_value_is_no_hidden_error(db, spelled):
    db.put("t", with_zeros())
    db.run(f"ALTER TABLE t ALTER area TYPE {spelled}")
    assert db.value("SELECT count(DISTINCT area::text) > count(DISTINCT area) FROM t")
    assert audit(db.dsn, "t", **ROLES).doubted == []


def test_nor_is_it_if_a_few_other_values_stray_into_that_values_bin(db):
    db.put("t", with_zeros())
    assert audit(db.dsn, "t", edges={"area": [-2, -1, -0.5, -0.01, 0.01, 0.5, 1, 2]}, **ROLES).doubted == []


def test_a_common_value_does_not_dilute_the_error_from_the_others(db, changes):
    frame, roles = with_codes(by_group=1.5, by_label=0.8)
    random = generator(81)
    s, x = random.random(len(frame)) < 0.3, random.normal(size=len(frame))
    common = table(0, x, s, random.random(len(frame)) < expit(1.5 * x - 0.5 * s)).assign(code0=-1)
    put_as_days(db, pd.concat([frame, common]).assign(id=range(2 * len(frame))), ["code0"])
    result = audit(db.dsn, "t", **roles)
    assert result.doubted == ["code0"]
    corrected = np.log(result.judged[0].ratio.value) + sum(change.value for change in changes.values())
    assert corrected == pytest.approx(-0.5, abs=0.1)


@pytest.mark.parametrize(
    ("hidden", "doubted"), [({"by_label": 0.55, "bias": -0.5}, ["code0"]), ({"by_label": 0, "bias": 0}, [])]
)
def test_a_large_error_in_the_few_rows_beside_a_common_value_is_not_averaged_away(db, changes, hidden, doubted):
    frame, roles = with_codes(**hidden)
    random, rows = generator(82), 6 * len(frame)
    s, x = random.random(rows) < 0.4, random.normal(size=rows)
    common = table(0, x, s, random.random(rows) < expit(1.5 * x)).assign(code0=-1)
    put_as_days(db, pd.concat([frame, common]).assign(id=range(7 * len(frame))), ["code0"])
    assert audit(db.dsn, "t", **roles).doubted == doubted
    assert abs(sum(change.value for change in changes.values())) < np.log(1.25) / 2


@pytest.mark.parametrize(("method", "bias"), [("relabel", -0.5), ("reweigh", 0)])
def test_what_small_levels_lose_to_shrinkage_is_not_taken_for_the_groups_effect(db, method, bias):
    frame, roles = with_codes(bias=bias, by_group=1.5, by_label=0.5, slope=0)
    db.put("t", frame)
    repair(db.dsn, "t", method=method, **roles)
    rows = db.frame("TABLE t_repaired")
    cells = rows.assign(n=rows.get("weight", 1)).pivot_table("n", "code0", ["s", "y"], "sum", fill_value=0)
    ratio = StratifiedTable(cells.to_numpy(float).reshape(-1, 2, 2).transpose(1, 2, 0)).oddsratio_pooled
    assert np.log(ratio) == pytest.approx(0, abs=0.08)


def test_a_fair_table_keeps_the_real_effects_of_small_levels_that_differ_between_the_groups(db):
    random, rows = generator(79), 20_000
    codes = {f"code{i}": random.integers(100, size=rows) for i in range(4)}
    quality = sum(random.normal(size=100)[code] for code in codes.values()) / 2
    s, x = random.random(rows) < expit(2.5 * quality), random.normal(size=rows)
    truth = x + 1.2 * quality
    db.put("t", table(0, x, s, random.random(rows) < expit(truth)).assign(**codes))
    result = repair(db.dsn, "t", method="relabel", **{**ROLES, "admissible": ["x", *codes]})
    assert abs(group_effect(db.frame("TABLE t_repaired ORDER BY id").y, s, truth)) < 0.1
    assert abs(result.model_gaps[0]["before"]) < 0.015


def test_values_that_go_with_the_group_only_through_another_allowed_column_are_no_concern(db):
    random, rows = generator(76), 20_000
    area = random.integers(400, size=rows)
    quality = random.normal(size=400)[area]
    x, z = quality / 2 + random.normal(size=rows), quality + random.normal(size=rows)
    s = random.random(rows) < expit(1.5 * z - x)
    put_as_days(db, table(area, x, s, random.random(rows) < expit(x + 1.5 * quality - s)).assign(z=z))
    assert audit(db.dsn, "t", **{**ROLES, "admissible": ["area", "x", "z"]}).doubted == []


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_counts_by_value_stay_short_though_one_value_is_common_or_the_fit_takes_every_row(db, monkeypatch, preset):
    sample_small_tables(monkeypatch, 2000)
    # So small a sample measures the error to 0.07, and would now and then miss the usual areas' 0.4.
    frame = areas(2000, by_group=1.2, by_label=1.3)
    frame = frame.assign(z=generator(77).normal(size=20_000), w=generator(78).normal(size=20_000))
    put_as_days(db, frame)
    # One of the values that the hash chooses gets two rows in five.
    chosen = row_hash([Column("area", "date", False, "date", "D", [])])
    common = db.value(sql.SQL("SELECT min(area) FROM t WHERE {} % 5 = 0").format(chosen))
    db.run("UPDATE t SET area = %s WHERE id <= 8000", [common])
    lengths, check = [], audit_steps.hidden_differences
    monkeypatch.setattr(
        audit_steps,
        "hidden_differences",
        lambda tables, *rest: lengths.extend(len(t.n) for t in tables) or check(tables, *rest),
    )
    roles = {**ROLES, "admissible": ["area", "x", "z", "w"]}
    assert repair(db.dsn, "t", preset=preset, dry_run=True, **roles).before.doubted == ["area"]
    assert max(lengths) < 4000


def test_a_doubt_about_the_source_holds_for_an_output_that_keeps_its_labels(db, monkeypatch):
    verdicts = iter([[Hidden("values", ("area",))], []])
    monkeypatch.setattr(audit_steps, "hidden_differences", lambda *_: next(verdicts))
    put_as_days(db, areas(400, by_label=0))
    with pytest.raises(AuditError, match=HIDES):
        repair(db.dsn, "t", method="reweigh", max_odds_ratio=1.25, **ROLES)


def test_a_fair_table_that_fails_for_its_hidden_values_is_said_to_be_in_doubt(db):
    put_as_days(db, areas(400, bias=0))
    assert "That is in doubt" in summary(audit(db.dsn, "t", **ROLES))


@pytest.mark.parametrize("effects", [{"by_group": 0}, {"by_label": 0}], ids=["the label alone", "the group alone"])
@pytest.mark.parametrize("bias", [0, -1.5])
def test_hidden_values_that_go_with_only_one_of_the_two_are_no_concern(db, effects, bias):
    put_as_days(db, areas(400, bias=bias, **effects))
    assert audited(db).warnings == []


def test_whole_numbers_with_a_smooth_effect_are_no_concern(db):
    random = generator(72)
    s, x = random.random(20_000) < 0.4, random.normal(size=20_000)
    points = np.rint(100 * random.normal(-1.0 * s)).astype(int)
    y = random.random(20_000) < expit(points / 50 + x)
    db.put("t", table(points, x, s, y))
    result = audited(db)
    assert (result.verdict, result.warnings) == ("pass", [])


def test_a_bias_in_all_small_levels_is_one_segment(db):
    random, rows = generator(73), 60_000
    small = np.arange(rows) < 3600
    area = np.where(small, 10 + np.arange(rows) % 180, np.arange(rows) % 10)
    s, x = random.random(rows) < 0.45, random.normal(size=rows)
    y = random.random(rows) < expit(x - 0.8 * s * small)
    db.put("t", table(area, x, s, y))
    (segment,) = audited(db, categorical=["area"]).segments
    named = {int(value) for (value,) in segment.segment_values}
    assert min(named) >= 10 and len(named) > 160
    assert segment.verdict == "beyond"


@pytest.mark.parametrize("engine", ["memory", "sql"])
def test_a_bias_in_one_level_is_sought_in_all_rows_and_among_like_ones(db, monkeypatch, engine):
    """In area 0 the group's better x hides the bias from the plain rates. In ten others its worse x looks like one."""
    sample_small_tables(monkeypatch)
    random, rows = generator(74), 24_000
    area, s = np.arange(rows) % 16, random.random(rows) < 0.45
    x = random.normal(size=rows) + s * np.select([area == 0, area <= 10], [1.0, -1.5])
    y = random.random(rows) < expit(x - 1.0 * s * (area == 0))
    db.put("t", table(area, x, s, y))
    result = audited(db, categorical=["area"], engine=engine)
    assert result.sampled_rows < 1500
    assert [segment.segment_values for segment in result.segments] == [(("0",),)]
    assert result.segments[0].adjusted.low < np.exp(-1) < result.segments[0].adjusted.high


def two_like_numbers(shift):
    """The label follows the small sum of `area` and `x`, in which the group is `shift` ahead. Only slices show it."""
    random, rows = generator(80), 30_000
    s, x = random.random(rows) < 0.3, random.normal(size=rows)
    total = random.normal(size=rows) + shift * s
    return table(x + 0.07 * total, -x, s, random.random(rows) < expit(1.2 * total - 1 - 0.4 * s))


@pytest.mark.parametrize("sampled", [False, True])
def test_numbers_that_never_repeat_are_doubted_if_their_bins_hide_a_bias(db, monkeypatch, sampled):
    sample_small_tables(monkeypatch, 10_000 if sampled else 30_000)
    db.put("t", two_like_numbers(1.2))
    result = audited(db)
    assert (bool(result.sampled_rows), result.doubted, result.verdict) == (sampled, ["area", "x"], "fail")
    assert result.judged[0].ratio.low > np.exp(-0.4)
    with pytest.raises(AuditError, match=HIDES):
        repair(db.dsn, "t", method="relabel", max_odds_ratio=1.25, **ROLES)


def test_they_are_not_if_the_groups_are_alike_within_the_bins(db):
    db.put("t", two_like_numbers(0))
    assert audited(db).doubted == []


def test_wide_bins_at_given_edges_do_not_pass_a_hidden_bias(db):
    random = generator(82)
    s = random.random(10_000) < 0.4
    area, x = random.normal(0.9 * s), random.normal(size=10_000)
    db.put("t", table(area, x, s, random.random(10_000) < expit(1.5 * area + x - 0.5 * s)))
    assert audited(db, edges={"area": [0.3]}).doubted == ["area"]
    assert audited(db).doubted == []
