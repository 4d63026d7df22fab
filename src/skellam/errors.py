"""The errors that Skellam raises on purpose, and the words that help to mend them."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class SkellamError(Exception):
    """A failure with a known cause. Its text is a complete message for the user."""


class InputError(SkellamError):
    """The case, a file that it names, or an argument is wrong. Commands exit with status 2."""


class ComputationError(SkellamError):
    """The input was accepted but the computation failed. Commands exit with status 1."""


class Stopped(SkellamError):
    """A signal or a time limit ended work that can be resumed. Commands exit with status 3."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a file or a key in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is most likely a slip for."""
    folded = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(word.casefold()[:100], folded, n=1)
    return folded[matches[0]] if matches else None


def unknown(kind: str, word: str, known: Iterable[str]) -> InputError:
    """The error for a word that is not among the known ones, with the way out."""
    choices = list(known)
    problem = f'unknown {kind} "{word}"'
    if match := closest(word, choices):
        return InputError(f'{problem}; did you mean "{match}"?')
    if not choices:
        return InputError(f"{problem}; there are none")
    more = ", ..." if len(choices) > 30 else ""
    return InputError(f"{problem}; choose from {', '.join(choices[:30])}{more}")
