import codecs
import tomllib

import pytest

from latentpre_db import InputError, Policy, Settings
from latentpre_db.commands.steps.plan import read_request
from latentpre_db.files.policy_file import policy_text
from latentpre_db.policy import match_columns
from latentpre_db.report.layout import safe
from latentpre_db.request import POLICY_KEYS, SETTING_KEYS, Options

TEXT = 'label = "y"\nsensitive = ["größe"]\nadmissible = ["a"]\nlatent_states = 3\n'


def resolve(tmp_path, data, stored=None, **keywords):
    path = tmp_path / "policy.toml"
    path.write_bytes(data)
    return read_request({"policy": path, **keywords}).resolve(stored or {}, "t")


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("label", "LABEL").replace("latent_states", "Latent-States").encode(),
        TEXT.replace('["a"]', '"a"').encode(),
    ],
)
def test_a_policy_file_reads_the_same_however_it_was_saved(tmp_path, data):
    policy, settings, _ = resolve(tmp_path, data)
    assert (policy, settings) == (Policy(label="y", sensitive=["größe"], admissible=["a"]), Settings(latent_states=3))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (TEXT + "inadmisible = []", 'there is no key "inadmisible"; did you mean "inadmissible"?'),
        (TEXT + 'Label = "z"', 'gives "label" twice'),
        (TEXT.replace('"y"', "\u201cy\u201d"), "curly quotes"),
        (TEXT + "seed =", "not valid TOML"),
        ("", "has no keys"),
        (TEXT + "additional = [1]", "give a list of column names"),
        (TEXT + "bins = 1.5", "give a whole number"),
        (TEXT + "edges = 3", "edges must give"),
        (TEXT + 'preset = "fast"', "no preset 'fast'"),
        (TEXT.replace("= 3", "= 65"), "limit of 64"),
        (TEXT + "#" * 1_000_000, "limit of 1,000,000 bytes"),
        (TEXT + f"additional = {[f'c{i}' for i in range(200)]}", "203 columns have a role, and the limit is 200"),
    ],
    ids=range(12),
)
def test_a_wrong_policy_file_is_refused_with_the_cause(tmp_path, text, said):
    with pytest.raises(InputError) as caught:
        resolve(tmp_path, text.encode())
    assert said in str(caught.value)


def test_key_by_key_a_keyword_beats_the_preset_beats_the_file_beats_the_stored_policy(tmp_path):
    stored = {"label": "old", "additional": ["w"], "seed": 1, "bins": 4, "min_stratum": 5, "max_iterations": 6}
    data = (TEXT + "bins = 7\nmin_stratum = 8\nmax_iterations = 9").encode()
    policy, settings, warnings = resolve(tmp_path, data, stored, preset="paper", max_iterations=11)
    assert (policy.label, policy.additional) == ("y", ("w",))
    assert (settings.seed, settings.bins, settings.min_stratum, settings.max_iterations) == (1, 7, 1, 11)
    assert [warning.code for warning in warnings] == ["stored_policy_holds"]


def test_every_mistake_in_a_policy_is_listed_at_once():
    policy = Policy(label="Y", sensitive=["gendre"], inadmissible=["zip"], admissible=["ZIP"])
    with pytest.raises(InputError) as caught:
        match_columns(policy, "public.loans", ["y", "gender", "zip"])
    assert str(caught.value).splitlines() == [
        "the policy does not fit public.loans",
        '  sensitive: there is no column "gendre"; did you mean "gender"?',
        '  "zip" is both inadmissible and admissible; give it one role',
    ]


def test_letter_case_is_forgiven_only_when_one_column_matches():
    with pytest.raises(InputError, match='no column "AGE"'):
        match_columns(Policy(label="y", sensitive=["AGE"], admissible=["a"]), "t", ["y", "age", "Age", "a"])


def test_a_written_policy_reads_back_whatever_its_names_hold():
    values = {
        "label": 'a"b\\\n\x1b\x7f\xa0🙂',
        "sensitive": ["x]"],
        "edges": {"Age (y)": ["1", "2"]},
        "tolerance": 1e-5,
    }
    assert tomllib.loads("\n".join(map(safe, policy_text(values).split("\n")))) == values


def test_the_keywords_are_the_keys_of_a_policy_and_the_settings():
    assert set(Options.__annotations__) == {*POLICY_KEYS, *SETTING_KEYS, "policy", "settings", "preset"}
