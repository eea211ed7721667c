"""The exceptions and warnings for faults that a user can fix, and help for wording them."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import islice
from numbers import Number

# Where a package is imported under another name than pip knows it by.
_PIP_NAMES = {"sklearn": "scikit-learn", "python_multipart": "python-multipart"}


class SpoofkitError(Exception):
    """Bad input or a failed step. The message names the place, the cause and the remedy.

    For a fault of a recording, `code` is `not_audio`, `truncated`, `silent`, `too_short`, `too_long` or, for any other,
    `bad_audio`. After `silent` and `too_short`, ask the speaker again. For every other error it is None.
    """

    code: str | None = None

    def __init__(self, *arguments: object, code: str | None = None) -> None:
        super().__init__(*arguments)
        self.code = code


class UnreadableAudio(SpoofkitError):
    """A fault of one recording, as opposed to one that would stop every other too."""


class DiskFull(SpoofkitError):
    """No fault of any input, so nothing may be left out because of it."""


class OutOfMemory(SpoofkitError):
    """A smaller batch may fit."""


class DecodeError(Exception):
    """What is wrong with a recording, worded to follow its name. The reader turns it into UnreadableAudio."""

    def __init__(self, words: str, code: str = "bad_audio") -> None:
        super().__init__(words)
        self.code = code


class NotAudio(DecodeError):
    """A file that is no recording at all."""

    def __init__(self, words: str, code: str = "not_audio") -> None:
        super().__init__(words, code)


class QualityWarning(str):
    """A warning that a program can act on by its `kind`. It is a str, since `Detection.warnings` holds strings."""

    kind: str

    def __new__(cls, words: str, kind: str = "") -> "QualityWarning":
        warning = super().__new__(cls, words)
        warning.kind = kind
        return warning


def plural(count: int, noun: str) -> str:
    """Return "1 file" or "2 files"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def list_in_words(names: Iterable[str]) -> str:
    """Return "a", "a and b" or "a, b and c"."""
    listed = list(names)
    return " and ".join(filter(None, [", ".join(listed[:-1]), *listed[-1:]]))


def summarise_list(names: Collection[str], limit: int = 5) -> str:
    """Join the first few names, and say how many more there are."""
    shown = ", ".join(islice(names, limit))
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"


def safe_repr(argument: object) -> str:
    """Describe an argument for a message. It may be the caller's audio, so only a short one is quoted."""
    is_short = argument is None or isinstance(argument, Number) or (isinstance(argument, str) and len(argument) < 40)
    return repr(argument) if is_short else f"an object of the type {type(argument).__name__}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean X?" if a known name is close, and otherwise an empty string."""
    close = difflib.get_close_matches(name, list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


@contextmanager
def error_context(what: object) -> Iterator[None]:
    """Put the name of an utterance or a system before any error from the block."""
    try:
        yield
    except SpoofkitError as error:
        raise SpoofkitError(f"{what}: {error}", code=error.code) from error


@contextmanager
def optional_dependencies(what: object) -> Iterator[None]:
    """Turn a missing package into a clear error. The smallest install leaves many out."""
    try:
        yield
    except ModuleNotFoundError as error:
        module = (error.name or "a package").partition(".")[0]
        package = _PIP_NAMES.get(module, module)
        raise SpoofkitError(f"{what} needs {package}, which is not installed. Run: pip install {package}") from error


def require_extra(extra: str, *modules: str) -> None:
    """Refuse to start without the packages of an extra."""
    if missing := [module for module in modules if not find_spec(module)]:
        packages = " ".join(_PIP_NAMES.get(module, module) for module in missing)
        raise SpoofkitError(f"this needs the {extra} extra. Run `utils/install.sh {extra}`, or: pip install {packages}")
