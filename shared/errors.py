"""The errors that users see. Each message names the cause and the remedy."""

import difflib
from collections.abc import Collection, Iterable


class EtmpcError(Exception):
    """The work could not be done."""

    exit_status = 1


class InputError(EtmpcError, ValueError):
    """The model, the scenario, an argument or the machine's set-up is wrong."""

    exit_status = 2


def nearest(word: str, known: Iterable[str]) -> str:
    """The known word that is most like `word`. There must be one."""
    return max(known, key=lambda other: difflib.SequenceMatcher(None, word.lower(), other.lower()).ratio())


def suggestion(word: str, known: Collection[str]) -> str:
    """A sentence with the known word that `word` may be a slip for, or else with all of them."""
    meant = nearest(word, known)
    if difflib.get_close_matches(word.lower(), [meant.lower()]):
        return f"Did you mean {meant!r}?"
    return f"Give one of {', '.join(map(repr, known))}."
