"""What the codes of a counted table stand for, and whether its groups and classes can be used."""

from latentpre_db.commands.steps.source import require_classes, require_clusters
from latentpre_db.counts.formulas import Name
from latentpre_db.errors import InputError, quoted
from latentpre_db.method.audit.groups.levels import Levels
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.choose_coding import MOST_UNBINNED
from latentpre_db.postgres.counting.coded_counts import CodedCounts
from latentpre_db.postgres.counting.values.coding import Coding, with_finer

_MOST_SPELLINGS = 6


def levels_of(coded: CodedCounts, policy: Policy) -> dict[Name, Levels]:
    return {name: _levels(coding, policy) for name, coding in with_finer(coded.codings, policy).items()}


def favourable_code(classes: Levels, policy: Policy) -> int:
    asked = None if policy.positive is None else classes.find(policy.positive)
    return classes.order[-1] if asked is None else asked


def check_label(coded: CodedCounts, policy: Policy) -> None:
    label = coded.codings[policy.label]
    require_classes(label)
    require_clusters(coded, policy)
    require_one_spelling(coded, policy)
    if policy.positive is not None and coded.continuous:
        raise InputError(
            "bad_policy", f'"{policy.label}" is an amount, so it has no favourable class; leave out --positive'
        )
    if policy.positive is not None and _levels(label, policy).find(policy.positive) is None:
        raise InputError(
            "no_such_value",
            f'the label "{policy.label}" never has the value "{policy.positive}"; '
            f"give --positive one of {quoted(map(str, label.levels))}",
        )


def require_one_spelling(coded: CodedCounts, policy: Policy) -> None:
    """Refuse a group or a class that is spelt in several ways. Each would be too thin to show a bias."""
    for name in (*policy.sensitive, policy.label):
        if coded.codings[name].value_type != "text" or name in policy.categorical:
            continue
        levels = _levels(coded.codings[name], policy)
        known = [
            s for s in levels.spellings() if name == policy.label or not levels.is_unknown(levels.names.index(s[0]))
        ]
        if known:
            raise InputError(
                "mixed_spellings",
                f'"{name}" has {quoted(known[0][:_MOST_SPELLINGS])}, which look like one value; give it one spelling, '
                "in the table or in a view, or name the column in --categorical if they do differ",
            )


def _levels(coding: Coding, policy: Policy) -> Levels:
    if coding.chances:
        groups = [*policy.sensitive_probabilities[coding.column], None]
        return Levels(coding.column, groups, unknown=policy.unknown, chances=coding.chances)
    order: list[int] = []
    codes = coding.value_type in ("text", "bytea") or coding.column in policy.categorical
    ordered = not codes and coding.distinct <= MOST_UNBINNED
    if coding.edges is not None:
        order = list(range(len(coding.edges) + 1))
    elif ordered or coding.column == policy.label:
        order = [code for code, level in enumerate(coding.levels) if level is not None]
        order.sort(key=coding.ranks.__getitem__)
    return Levels(coding.column, coding.names(), order, coding.edges, coding.merged, policy.unknown)
