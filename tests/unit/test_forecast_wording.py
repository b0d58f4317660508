"""What a user is told to do about a gap that stays."""

from latentpre_db import Settings
from latentpre_db.report.forecast_wording import gap_stays


def advice(method, inadmissible):
    return gap_stays(
        "sex = f", -0.1, -0.08, Settings(method=method), two_classes=True, inadmissible=inadmissible
    ).message


def test_without_inadmissible_columns_the_methods_do_not_point_at_each_other():
    assert advice("latent", inadmissible=False).endswith("use --method relabel")
    assert "--method" not in advice("relabel", inadmissible=False)
    assert advice("relabel", inadmissible=True).endswith("train without the inadmissible columns")
