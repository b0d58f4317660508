"""The fairness policy: which column plays which role."""

import reprlib
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from latentpre_db import limits
from latentpre_db.arguments import make_fields_plain
from latentpre_db.errors import InputError, did_you_mean, refuse

ROLES = ("sensitive", "inadmissible", "admissible", "additional")
DESIGN = ("weight", "cluster")
COLUMN_LISTS = (*ROLES, "categorical", "key", "keep")


@dataclass(frozen=True, kw_only=True)
class Policy:
    """The roles of a table's columns. A column without a role is copied, and the new labels ignore it.

    Wherever a list is asked for, a tuple, a NumPy array, or a pandas Index or Series will do. One column can be given
    by its name alone. A repair needs at least one admissible or additional column.

    Args:
        label: The column with the decision to be learned (Y in the paper). It is redrawn.
        sensitive: The protected traits (S): at least one, unless there are probabilities. They stay as they are.
        inadmissible: Proxies that may not drive the decision (I). Those that bear directly on the label are redrawn.
        admissible: Columns that may drive the decision, even where they reflect a sensitive trait (A).
        additional: Other features that the decision may use (W).
        positive: The label's favourable value. Without it, figures are given for the one that sorts last.
        key: The columns that identify a row, and so fix its random numbers. By default they are the primary key.
            Without either, a row is known by all of its values.
        categorical: Numeric, date or time columns whose values are codes, and must not be put in bins.
        edges: Your own bins, for each column that should have them. An edge belongs to the bin above it.
        keep: Columns to copy to the output, though they would be left out.
        unknown: More values that mean "group not known", in any sensitive column.
        sensitive_probabilities: Traits that are known only by a column of probabilities for each group, as
            `{"race": ["p_white", "p_black"]}` or `"race=p_white,p_black"`. Their names join `sensitive`.
        weight: A column of sampling weights. They count in every figure and in the fit, and "reweigh" multiplies them.
        cluster: A column in which rows with one value are one person. Intervals allow for that, and folds keep them
            together.

    Raises:
        InputError: If a value has the wrong type, or the label or the sensitive columns are missing. The names are
            checked against the table when the policy is used.

    Example:
        >>> policy = Policy(
        ...     label="approved",
        ...     sensitive="gender",
        ...     inadmissible=["neighbourhood", "household"],
        ...     admissible=["income", "credit_grade"],
        ...     edges={"income": [30_000, 60_000]},
        ... )
        >>> policy.sensitive
        ('gender',)
    """

    label: str
    sensitive: Sequence[str]
    inadmissible: Sequence[str] = ()
    admissible: Sequence[str] = ()
    additional: Sequence[str] = ()
    positive: str | None = None
    key: Sequence[str] = ()
    categorical: Sequence[str] = ()
    edges: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    keep: Sequence[str] = ()
    unknown: Sequence[str] = ()
    sensitive_probabilities: Mapping[str, Sequence[str]] = field(default_factory=dict)
    weight: str | None = None
    cluster: str | None = None

    def __post_init__(self) -> None:
        make_fields_plain(self)
        refuse("bad_policy", "the policy is not valid", self._wrong_types())
        for name in COLUMN_LISTS:
            value = getattr(self, name)
            object.__setattr__(self, name, tuple(dict.fromkeys([value] if isinstance(value, str) else value)))
        object.__setattr__(self, "sensitive_probabilities", read_probabilities(self.sensitive_probabilities))
        object.__setattr__(self, "sensitive", tuple(dict.fromkeys([*self.sensitive, *self.sensitive_probabilities])))
        for name in DESIGN:
            object.__setattr__(self, name, getattr(self, name) or None)
        unknown = self.unknown if isinstance(self.unknown, list | tuple) else [self.unknown]
        object.__setattr__(self, "unknown", tuple(dict.fromkeys(map(_as_text, unknown))))
        if self.positive is not None:
            object.__setattr__(self, "positive", _as_text(self.positive))
        object.__setattr__(self, "edges", {name: tuple(map(_as_text, edges)) for name, edges in self.edges.items()})
        refuse("bad_policy", "the policy is not complete", self._gaps())

    @property
    def fair_columns(self) -> tuple[str, ...]:
        """The columns that may drive the label."""
        return (*self.admissible, *self.additional)

    @property
    def features(self) -> tuple[str, ...]:
        """Every role column but the label, in the paper's order."""
        return (*self.sensitive, *self.inadmissible, *self.fair_columns)

    @property
    def columns(self) -> tuple[str, ...]:
        """Every role column."""
        return (*self.features, self.label)

    @property
    def counted(self) -> tuple[str, ...]:
        """Every role column, the weight and the cluster."""
        return tuple(dict.fromkeys([*self.columns, *filter(None, [self.weight, self.cluster])]))

    def read_for(self, names: Sequence[str]) -> list[str]:
        """Return the table's columns that hold these. A trait that has probabilities stands in those."""
        return [column for name in names for column in self.sensitive_probabilities.get(name, [name])]

    def _wrong_types(self) -> list[str]:
        mistakes = []
        if not isinstance(self.label, str):
            mistakes.append(f"label is {self.label!r}; give the name of one column")
        for name in COLUMN_LISTS:
            value = getattr(self, name)
            if not isinstance(value, Sequence) or not all(isinstance(item, str) for item in value):
                mistakes.append(f'{name} is {value!r}; give a list of column names, such as ["a", "b"]')
        for name in DESIGN:
            if not isinstance(value := getattr(self, name), str | None):
                mistakes.append(f"{name} is {reprlib.repr(value)}; give the name of one column")
        if isinstance(self.positive, list | tuple | dict):
            mistakes.append(f"positive is {self.positive!r}; give one value of the label")
        if not isinstance(self.edges, Mapping) or not all(
            isinstance(edges, list | tuple) and 0 < len(edges) < limits.MAX_BINS for edges in self.edges.values()
        ):
            mistakes.append(f"edges must give each column from 1 to {limits.MAX_BINS - 1} values, as in age = [25, 45]")
        return mistakes

    def _gaps(self) -> list[str]:
        mistakes = []
        if not self.label:
            mistakes.append("there is no label; name the decision column with --label")
        if not self.sensitive:
            mistakes.append("there is no sensitive column; name at least one with --sensitive")
        if len(self.columns) > limits.MAX_ROLE_COLUMNS:
            mistakes.append(
                f"{len(self.columns):,} columns have a role, and the limit is {limits.MAX_ROLE_COLUMNS}; "
                "leave out those that matter least"
            )
        return mistakes


def read_probabilities(given: object) -> dict[str, tuple[str, ...]]:
    """Return each trait's columns, from a mapping or from one or more texts such as "race=p_white,p_black"."""
    traits: list[tuple[Any, Any]] = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if isinstance(item, Mapping):
            traits += item.items()
        elif item != "":
            name, _, listed = str(item).partition("=")
            traits.append((name.strip(), [column.strip() for column in listed.split(",")]))
    for name, columns in traits:
        names = [name, *columns] if isinstance(columns, list | tuple) else []
        texts = all(isinstance(text, str) and text for text in names)
        if not texts or not 2 <= len(set(names[1:])) == len(names) - 1 <= limits.MAX_PROBABILITIES:
            raise InputError(
                "bad_policy",
                f"--sensitive-probabilities is {given!r}; give the trait a name, and one column for each of its 2 to "
                f"{limits.MAX_PROBABILITIES} groups, as in race=p_white,p_black,p_other",
            )
    if len(dict(traits)) < len(traits):
        raise InputError("bad_policy", "--sensitive-probabilities names a trait twice; give all its columns at once")
    return {name: tuple(columns) for name, columns in traits}


def spelling_of(name: str, columns: Sequence[str]) -> str | None:
    """Return the column of that name, or the only one that differs from it in letter case alone."""
    alike = [name] if name in columns else [column for column in columns if _folded(column) == _folded(name)]
    return alike[0] if len(alike) == 1 else None


def match_columns(policy: Policy, table: str, columns: Sequence[str], *, draft: bool = False) -> Policy:
    """Return the policy with each name as the table spells it, or refuse with every mistake in it."""
    mistakes: list[str] = []
    if not policy.fair_columns and not draft:
        mistakes.append("no column may drive the label; name at least one with --admissible or --additional")

    def spell(where: str, name: str) -> str:
        if found := spelling_of(name, columns):
            return found
        advice = did_you_mean(name, columns, "check the spelling against the table")
        mistakes.append(f'{where}: there is no column "{name}"{advice}')
        return name

    traits = policy.sensitive_probabilities
    lists: dict[str, Any] = {
        part: [name if name in traits and part == "sensitive" else spell(part, name) for name in getattr(policy, part)]
        for part in COLUMN_LISTS
    }
    edges = {spell("edges", name): values for name, values in policy.edges.items()}
    lists["sensitive_probabilities"] = {
        trait: [spell("sensitive_probabilities", name) for name in names] for trait, names in traits.items()
    }
    lists |= {part: spell(part, name) for part in DESIGN if (name := getattr(policy, part))}
    policy = replace(policy, label=spell("label", policy.label), edges=edges, **lists)
    roles = {policy.label: "the label"}
    for role in ROLES:
        for name in getattr(policy, role):
            if roles.setdefault(name, role) != role:
                mistakes.append(f'"{name}" is both {roles[name]} and {role}; give it one role')
    for trait, names in policy.sensitive_probabilities.items():
        for name in names:
            if roles.setdefault(name, role := f'a probability of "{trait}"') != role:
                mistakes.append(f'"{name}" is both {roles[name]} and {role}; give it one role')
    if policy.weight in roles:
        mistakes.append(f'"{policy.weight}" holds the weights, so it cannot have a role too; take it out of the roles')
    if policy.cluster in (policy.label, *policy.sensitive):
        mistakes.append(f'the cluster "{policy.cluster}" is {roles[policy.cluster]}; name the column of the person')
    if policy.label in policy.key:
        mistakes.append(f'the key holds the label "{policy.label}", which is redrawn; choose another --key')
    for name in edges:
        if name == policy.label or name in policy.categorical:
            mistakes.append(f'"{name}" is {"the label" if name == policy.label else "categorical"}; remove its edges')
        elif name in traits:
            mistakes.append(f'"{name}" has probabilities; remove its edges')
    refuse("bad_policy", f"the policy does not fit {table}", mistakes)
    return policy


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _as_text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
