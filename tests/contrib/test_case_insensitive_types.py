"""These need citext and ICU, which the embedded server lacks."""

import pytest

from latentpre_db import apply, repair
from tests.support.tables import FLAGS, ROLES, other_warnings


@pytest.mark.parametrize("kind", ["citext", "text COLLATE folded"])
def test_values_that_a_column_holds_equal_are_named_only_where_they_occur(loans, kind):
    loans.run(
        f"""CREATE EXTENSION citext;
        CREATE COLLATION folded (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        ALTER TABLE loans ALTER sex TYPE {kind}, ALTER club TYPE {kind}"""
    )
    assert other_warnings(repair(loans.dsn, "loans", **ROLES)) == []
    loans.run("UPDATE loans SET club = 'Golf' WHERE club = 'golf' AND id % 3 = 0")
    for result in (repair(loans.dsn, "loans", **ROLES), apply(loans.dsn, "loans")):
        assert [list(notice.columns) for notice in result.notices if notice.code == "spellings"] == [["club"]]
    loans.run("UPDATE loans SET sex = 'M' WHERE sex = 'm' AND id % 3 = 0")
    for command in ("repair", "audit"):
        assert loans.failure(command, "--table", "loans", *FLAGS) == "mixed_spellings"
