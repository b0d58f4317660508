"""Roles and settings from all their sources. Key by key: keywords, then the preset, the policy, the stored policy."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from os import PathLike
from typing import Any, TypedDict

from latentpre_db.arguments import plain_argument
from latentpre_db.errors import InputError, did_you_mean, quoted, refuse
from latentpre_db.notices import Notice
from latentpre_db.policy import COLUMN_LISTS, ROLES, Policy, read_probabilities, spelling_of
from latentpre_db.settings import Settings, preset_values

POLICY_KEYS = tuple(field.name for field in fields(Policy))
SETTING_KEYS = tuple(field.name for field in fields(Settings))


class Options(TypedDict, total=False):
    """The keywords that give roles and settings. A Policy or a Settings object gives every one of its keys."""

    policy: Policy | str | PathLike[str] | None
    settings: Settings | None
    preset: str | None
    label: str
    sensitive: Sequence[str]
    inadmissible: Sequence[str]
    admissible: Sequence[str]
    additional: Sequence[str]
    positive: object
    key: Sequence[str]
    categorical: Sequence[str]
    edges: Mapping[str, Sequence[Any]]
    keep: Sequence[str]
    unknown: Sequence[object]
    sensitive_probabilities: Mapping[str, Sequence[str]] | Sequence[str]
    weight: str | None
    cluster: str | None
    method: str
    strength: float
    seed: int
    latent_states: int
    max_iterations: int
    tolerance: float
    tolerance_per_row: bool
    random_start: bool
    as_printed: bool
    max_conditioning: int
    significance: float
    min_stratum: int
    bins: int
    proxy_correction: bool
    copies: int
    engine: str
    memory_limit: str


@dataclass(frozen=True)
class Request:
    """What the caller gave. It is read and checked before anything connects."""

    values: dict[str, Any]
    from_file: bool
    only_audit: bool = False
    """Whether nothing is repaired, so that no column has to be allowed."""
    of_scores: bool = False
    """Whether the label's column holds a model's scores. It then loses the role that it has as a feature."""

    @classmethod
    def of(cls, options: Mapping[str, Any], read_file: Callable[[str | PathLike[str]], dict[str, Any]]) -> "Request":
        keywords = {key: plain_argument(value) for key, value in options.items() if value is not None}
        policy, settings = keywords.pop("policy", None), keywords.pop("settings", None)
        values: dict[str, Any] = {}
        if isinstance(policy, Policy):
            values = asdict(policy)
        elif isinstance(policy, str | PathLike):
            values = _expand(read_file(policy), f"the policy file {policy}")
        elif policy is not None:
            raise InputError(
                "bad_argument", f"policy is a {type(policy).__name__}; give a Policy, or the path of a policy file"
            )
        if not isinstance(settings, Settings | None):
            raise InputError(
                "bad_argument", f"settings is a {type(settings).__name__}; give a Settings, or keywords such as seed=1"
            )
        values |= asdict(settings) if settings else {}
        values = _laid_over(values, _expand(keywords, "the call"))
        Settings(**_only(values, SETTING_KEYS))
        return cls(values, isinstance(policy, str | PathLike))

    def resolve(self, stored: Mapping[str, Any], table: object) -> tuple[Policy, Settings, list[Notice]]:
        """Return the policy and the settings, given the table's stored policy, and any warnings."""
        values = self.over(stored)
        if not any(values.get(key) for key in ("label", "sensitive", "sensitive_probabilities")):
            raise InputError(
                "no_policy",
                f"{table} has no stored policy that this role can see; store one with `latentpre-db policy set`, "
                "or give the roles with --policy or with --label, --sensitive and --admissible",
            )
        warnings = []
        if self.from_file and (kept := [key for key in COLUMN_LISTS if stored.get(key) and key not in self.values]):
            warnings.append(
                Notice(
                    "stored_policy_holds",
                    f"the policy file does not give {quoted(kept)}, so the stored policy's holds; "
                    "to clear a list, give it as []",
                    kept,
                )
            )
        policy = Policy(**{"label": "", "sensitive": (), **_only(values, POLICY_KEYS)})
        if self.of_scores:
            policy = _only_as_label(policy)
        return policy, Settings(**_only(values, SETTING_KEYS)), warnings

    def over(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        return _laid_over(_expand(stored, "the stored policy"), self.values)


def _laid_over(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Join two sets of values. The favourable outcome of one label says nothing about another."""
    old, new = under.get("label"), over.get("label")
    relabelled = isinstance(old, str) and isinstance(new, str) and not spelling_of(new, [old])
    kept = {key: value for key, value in under.items() if not (relabelled and key == "positive")}
    # A trait that has probabilities is among the sensitive ones only for as long as it has them.
    if (traits := kept.get("sensitive_probabilities")) and isinstance(kept.get("sensitive"), list | tuple):
        kept["sensitive"] = [name for name in kept["sensitive"] if name not in list(read_probabilities(traits))]
    return kept | dict(over)


def _only_as_label(policy: Policy) -> Policy:
    def others(names: Iterable[str]) -> list[str]:
        return [name for name in names if not spelling_of(name, [policy.label])]

    lists: dict[str, Any] = {role: others(getattr(policy, role)) for role in ROLES if role != "sensitive"}
    return replace(policy, edges={name: policy.edges[name] for name in others(policy.edges)}, **lists)


def _expand(values: Mapping[str, Any], origin: str) -> dict[str, Any]:
    """Check the keys, and put a preset's values under the others."""
    known = (*POLICY_KEYS, *SETTING_KEYS, "preset")
    unknown = [
        f'there is no key "{key}"{did_you_mean(key, known, "the keys are: " + ", ".join(known))}'
        for key in values
        if key not in known
    ]
    refuse("bad_argument", f"{origin} is not valid", unknown)
    return {**preset_values(values["preset"]), **_only(values, known[:-1])} if "preset" in values else dict(values)


def _only(values: Mapping[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key in keys}
