"""The failures that a user can meet. Each message says what is wrong and what to do about it.

`AuditError` carries a result, so it is in `results`.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

_PASSWORD = re.compile(
    r"(?i:(postgres[\w+]*:/+[^\s:/]*:))(?!PASSWORD@).*(?=@)|(?i:(\b(?:ssl|pg)?password *= *))(?:'(?:\\.|[^'\\])*'|\S+)"
)


class LatentPreError(Exception):
    """The database or the run failed.

    Attributes:
        code: The kind of failure. It is the same in every version, which the message's words are not.
        run: The run's id in the history, if it was recorded.
    """

    exit_status = 1

    def __init__(self, code: str, message: str) -> None:
        super().__init__(without_passwords(message))
        self.code = code
        self.run: int | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, str(self)), vars(self)


class InputError(LatentPreError):
    """The command, the policy or the input is wrong."""

    exit_status = 2


def without_passwords(message: str) -> str:
    """Mask the password of any DSN. A message quotes the argument that is wrong, and that can be a misplaced DSN."""
    return _PASSWORD.sub(r"\1\2***", message)


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Turn a failed import of an optional package into the remedy."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError("missing_extra", f"this needs the package {error.name}; {how_to_install(extra)}") from None


def how_to_install(extra: str) -> str:
    return f"install latentpre-db with its extra [{extra}]: pip install 'latentpre-db[{extra}]'"


def refuse(code: str, headline: str, mistakes: Sequence[str]) -> None:
    """Raise one error that lists all the mistakes, if there are any."""
    if mistakes:
        raise InputError(code, "\n  ".join([headline, *mistakes]))


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice that a misspelt word most likely stands for."""
    by_folded = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word.casefold(), by_folded, n=1)
    return by_folded[matches[0]] if matches else None


def did_you_mean(word: str, choices: Iterable[str], otherwise: str) -> str:
    """Return the end of a message about an unknown word: the nearest choice, or else the given advice."""
    meant = nearest(word, choices)
    return f'; did you mean "{meant}"?' if meant else f"; {otherwise}"


def quoted(names: Iterable[str]) -> str:
    """Return names as messages list them."""
    return ", ".join(f'"{name}"' for name in names)
