"""The codes that the source can give."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
_ERRORS = (
    r"""(?:Error|\brefuse)\(\s*["']([a-z_]+)["'],|CONSTRAINT = '([a-z_]+)'|object\('code', '([a-z_]+)'"""
    r"""|errors\.\w+: \(\s*"([a-z_]+)"|code, \w+ = "([a-z_]+)"|\("(server_error)","""
)
_WARNINGS = r"""(?:Notice|latentpre\.notice)\(\s*["']([a-z_]+)["']|"(unlabelled_[a-z]+)\""""


def _found(pattern):
    text = "".join(file.read_text() for file in [*ROOT.glob("latentpre_db/**/*.py"), *ROOT.glob("sql/**/*.sql")])
    return {match[match.lastindex] for match in re.finditer(pattern, text)}


def error_codes():
    return _found(_ERRORS)


def warning_codes():
    return _found(_WARNINGS)
