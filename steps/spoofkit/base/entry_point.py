"""What every entry point shares: help, options, and errors without a traceback."""

import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spoofkit.base.console import log, log_to_stderr
from spoofkit.base.errors import SpoofkitError, optional_dependencies
from spoofkit.base.help_text import help_text
from spoofkit.base.options import OptionValue, build, parse_arguments
from spoofkit.base.runtime_tuning import tune_own_program


def run_program(main: Callable[..., int | None], doc: str | None, arguments: str, *groups: Any, name: str = "") -> None:
    """Call `main` with one instance of each option group, then the positional arguments, and exit.

    `arguments` is the usage line, such as "MODEL_DIR FILE..." or "SCORES [KEY]".
    """
    with program(doc, arguments, groups, name) as (assignments, positional):
        sys.exit(main(*build(groups, assignments), *positional))


@contextmanager
def program(
    doc: str | None, arguments: str, groups: Sequence[Any], name: str = ""
) -> Iterator[tuple[list[OptionValue], list[str]]]:
    name = name or Path(sys.argv[0]).name
    words = sys.argv[1:]
    with clean_errors(name):
        flags = words[: words.index("--")] if "--" in words else words
        if "-h" in flags or "--help" in flags:
            print(help_text(name, doc or "", arguments, groups))
            sys.exit(0)
        assignments, positional = parse_arguments(words, groups)
        names = arguments.split()
        required = sum(not word.startswith("[") for word in names)
        has_too_many = len(positional) > len(names) and "..." not in arguments
        if len(positional) < required or has_too_many:
            raise SpoofkitError(f"expected {arguments}, but got {len(positional)} arguments. See {name} --help.")
        tune_own_program()
        yield assignments, positional


def path_pairs(words: Sequence[str], what: str) -> list[tuple[Path, Path]]:
    if len(words) % 2:
        raise SpoofkitError(f"{words[-1]} has no partner: these arguments come in pairs of {what}. See --help.")
    return [(Path(first), Path(second)) for first, second in zip(words[::2], words[1::2], strict=True)]


@contextmanager
def clean_errors(name: str) -> Iterator[None]:
    log_to_stderr(name)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that partial files are cleared away
    try:
        with optional_dependencies("this"):
            yield
    except SpoofkitError as error:
        log.error(error)
        sys.exit(1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        sys.exit(1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        log.error(f"{place}{error.strerror or error}. Check the path, its permissions and the free space.")
        sys.exit(1)
    except KeyboardInterrupt:
        log.error("interrupted")
        sys.exit(130)
