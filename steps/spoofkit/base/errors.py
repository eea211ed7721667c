"""The one exception for faults that a user can mend, and help for wording it."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from numbers import Number


class SpoofkitError(Exception):
    """Bad input or a failed step. The message names the place, the cause and the remedy."""


class UnreadableAudio(SpoofkitError):
    """A fault of one recording, as opposed to one that would stop every other too."""


def summarise_list(names: Collection[str], limit: int = 5) -> str:
    """The first few names, and how many more there are."""
    shown = ", ".join(islice(names, limit))
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"


def safe_repr(argument: object) -> str:
    """For a message. An argument in the wrong place may be the caller's audio, so only a short one is quoted."""
    is_short = argument is None or isinstance(argument, Number) or (isinstance(argument, str) and len(argument) < 40)
    return repr(argument) if is_short else f"an object of the type {type(argument).__name__}"


def suggestion(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name, list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


@contextmanager
def error_context(what: object) -> Iterator[None]:
    """Put the name of an utterance or a system before any error from the block."""
    try:
        yield
    except SpoofkitError as error:
        raise SpoofkitError(f"{what}: {error}") from error


@contextmanager
def optional_dependencies(what: object) -> Iterator[None]:
    """The smallest install leaves out what most models do not need."""
    try:
        yield
    except ModuleNotFoundError as error:
        package = (error.name or "a package").partition(".")[0]
        raise SpoofkitError(f"{what} needs {package}, which is not installed. Install it with pip.") from error
