"""`policy suggest`: the facts about each column that help a person give it a role."""

import re
from dataclasses import replace
from typing import Unpack

from latentpre_db import progress
from latentpre_db.commands.steps.plan import read_request
from latentpre_db.commands.steps.source import require_classes, require_rows
from latentpre_db.errors import InputError
from latentpre_db.method.audit.doubts.leaks import find_leaks
from latentpre_db.method.scoring.rows import sample_rows
from latentpre_db.method.telling import share_told
from latentpre_db.policy import ROLES, Policy
from latentpre_db.postgres.catalog import installation, policies
from latentpre_db.postgres.connection import Connectable, connect
from latentpre_db.postgres.counting.choose_coding import MOST_UNBINNED
from latentpre_db.postgres.counting.probes.persons import find_person
from latentpre_db.postgres.counting.raw.raw_counts import count_raw
from latentpre_db.postgres.counting.score_counts import count_label
from latentpre_db.postgres.counting.values.coding import Coding
from latentpre_db.postgres.describe import checked_policy, describe_source
from latentpre_db.postgres.names import existing_name
from latentpre_db.postgres.probabilities import with_probabilities
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.request import Options
from latentpre_db.results import Suggestion, Suggestions
from latentpre_db.settings import Settings

_PROXY = 0.05
_TELLING = 0.4
# A value that removes this much of the uncertainty about a group, with a few rows, names one person.
_ONE_PERSON, _FEW_ROWS = 0.9, 20
# Chance alone can leave about this share to a column whose values have a few rows each.
_NOTHING = 0.03
_AN_ID = re.compile(r"(?i:(^|[_ ])id)$|[a-z]I[dD]$")


def suggest(
    connection: Connectable, table: str, *, allow_row_security: bool = False, **options: Unpack[Options]
) -> Suggestions:
    """Measure every column against the label and the sensitive columns. Roles that are already given are kept."""
    request = read_request(options)
    with connect(connection) as db, db.transaction(keep=False), db.heavy_work():
        source = describe_source(db, existing_name(db, table), allow_row_security=allow_row_security)
        stored = policies.stored_policy(db, source.name) if installation.access(db).readable else {}
        asked = request.over(stored)
        if not asked.get("label") or not (asked.get("sensitive") or asked.get("sensitive_probabilities")):
            raise InputError(
                "bad_argument",
                "a suggestion starts from the label and the sensitive columns; give --label and --sensitive",
            )
        policy, settings, _ = request.resolve(stored, source.name)
        policy = checked_policy(policy, source, draft=True)
        given = {name: role for role in ROLES for name in getattr(policy, role)}
        space = Workspace(db, with_probabilities(db, source, policy), source.name.schema)
        found: list[Suggestion] = []
        plain = replace(policy, weight=None, cluster=None)
        raw = count_raw(space, source.name, [*policy.sensitive, policy.label], policy.label)
        require_rows(raw)
        alone = replace(plain, inadmissible=(), admissible=(), additional=())
        cluster = policy.cluster or find_person(
            db, source, policy, continuous=count_label(raw, alone, settings).continuous
        )
        for name in source.columns:
            if name not in (policy.label, policy.weight, *policy.read_for(policy.sensitive)):
                with progress.Stopwatch().stage(f"column {len(found) + 1}"), db.savepoint(keep=False):
                    suggestion = _examine(space, name, plain, settings)
                if name == cluster:
                    suggestion = replace(suggestion, role=None, note="names a person who has several rows")
                found.append(replace(suggestion, role=given.get(name, suggestion.role)))
    return Suggestions(str(source.name), policy.label, list(policy.sensitive), found, policy.weight, cluster)


def _examine(space: Workspace, name: str, policy: Policy, settings: Settings) -> Suggestion:
    source = space.source
    if (name,) == (policy.key or source.primary_key):
        return Suggestion(name, None, "the key")
    if source.columns[name].value_type is None:
        return Suggestion(name, None, f"its type, {source.columns[name].declared}, cannot hold a role")
    raw = count_raw(space, source.name, [*policy.sensitive, name, policy.label], policy.label)
    require_rows(raw)
    allowed = replace(policy, inadmissible=(), admissible=(), additional=[name])
    coded = count_label(raw, allowed, settings)
    require_classes(coded.codings[policy.label])
    about_sensitive = max(share_told(coded.counts.table([name, column])) for column in policy.sensitive)
    about_label = share_told(coded.counts.table([name, policy.label]))
    role, note = _judge(coded.codings[name], coded.counts.rows, about_sensitive, about_label)
    if not coded.continuous and find_leaks(sample_rows(coded.counts, allowed, [name]), allowed):
        role, note = None, "records the decision: with a role, it would keep the bias in and hide it from the audit"
    elif role and about_label >= _TELLING:
        note = "; ".join(filter(None, [note, "tells much about the label: check that it is known before the decision"]))
    return Suggestion(name, role, note, about_sensitive, about_label)


def _judge(coding: Coding, rows: int, about_sensitive: float, about_label: float) -> tuple[str | None, str]:
    if coding.size == 1 and coding.distinct <= 1:
        return None, "the same in every row"
    if coding.value_type == "text" and coding.distinct == rows:
        return None, "free text or an identifier: every value is different"
    if coding.merged and coding.counts[-1] > rows / 2:
        return None, "free text or an identifier: most values stand once"
    if coding.value_type == "int8" and coding.distinct == rows:
        return None, "looks like a key: different in every row"
    if coding.value_type in ("timestamp", "timestamptz"):
        return None, "a timestamp"
    of_codes = coding.edges is None and coding.distinct > MOST_UNBINNED
    idle = max(about_sensitive, about_label) < _NOTHING
    thin = rows < _FEW_ROWS * coding.distinct and coding.distinct > _FEW_ROWS
    may_name = coding.value_type == "text" or (coding.value_type == "int8" and _AN_ID.search(coding.column))
    if thin and may_name and (idle or about_sensitive >= _ONE_PERSON):
        return None, "free text or an identifier: each value has a few rows"
    note = "binned" if coding.edges is not None else f"{coding.distinct:,} codes" if of_codes else ""
    return "inadmissible" if about_sensitive >= _PROXY else "additional", note
