"""The one exception for faults that a user can mend, and help for wording it."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice


class SpoofkitError(Exception):
    """Bad input or a failed step. The message names the place, the cause and the remedy."""


class UnreadableAudio(SpoofkitError):
    """A fault of one recording, as opposed to one that would stop every other too."""


def some(names: Collection[str], limit: int = 5) -> str:
    """The first few names, and how many more there are."""
    shown = ", ".join(islice(names, limit))
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"


def suggestion(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name, list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


@contextmanager
def concerning(what: object) -> Iterator[None]:
    """Put the name of an utterance or a system before any error from the block."""
    try:
        yield
    except SpoofkitError as error:
        raise SpoofkitError(f"{what}: {error}") from error
