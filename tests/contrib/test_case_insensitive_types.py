"""These need citext and ICU, which the embedded server lacks."""

import pytest

from latentpre_db import apply, audit, repair
from tests.support.tables import ROLES, other_warnings


@pytest.mark.parametrize("kind", ["citext", "text COLLATE folded"])
def test_values_that_a_column_holds_equal_are_warned_of_only_where_they_occur(loans, kind):
    loans.run(
        f"""CREATE EXTENSION citext;
        CREATE COLLATION folded (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        ALTER TABLE loans ALTER sex TYPE {kind}"""
    )
    assert other_warnings(repair(loans.dsn, "loans", **ROLES)) == []
    loans.run("UPDATE loans SET sex = 'M' WHERE sex = 'm' AND id % 3 = 0")
    results = [repair(loans.dsn, "loans", **ROLES), apply(loans.dsn, "loans"), audit(loans.dsn, "loans_repaired")]
    for result in results:
        assert '"sex" holds "M" and "m" equal, but here they count as two values' in result.warnings[0]
