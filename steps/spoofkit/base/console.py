"""Messages and progress on standard error: bars on a terminal, plain lines in a log."""

import logging
import re
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import lru_cache
from typing import Any, TypeVar

log = logging.getLogger("spoofkit")
PROGRESS_LINE = re.compile(r"^progress: (.+) (\d+)/(\d+)$", re.MULTILINE)
_SECONDS_BETWEEN_LINES = 2.0

T = TypeVar("T")


def log_to_stderr(program: str) -> None:
    logging.addLevelName(logging.INFO, "")
    logging.addLevelName(logging.WARNING, "warning: ")
    logging.addLevelName(logging.ERROR, "")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"{program}: %(levelname)s%(message)s"))
    log.handlers = [handler]
    log.setLevel(logging.INFO)


@contextmanager
def suppress_logging() -> Iterator[None]:
    """Log nothing in the block, for work that repeats what has been warned of already."""
    was_disabled = log.disabled
    log.disabled = True
    try:
        yield
    finally:
        log.disabled = was_disabled


@lru_cache(maxsize=1000)
def warn_once(message: str) -> None:
    log.warning(message)


@contextmanager
def clear_of_progress() -> Iterator[None]:
    """What the block prints appears above any bar, not through it."""
    with sys.modules["tqdm"].tqdm.external_write_mode() if "tqdm" in sys.modules else nullcontext():
        yield


def progress_bar(what: str, total_bytes: int | None, done_bytes: int = 0) -> Any:
    """Return a bar that counts the bytes of a download. Only a terminal shows it."""
    from tqdm import tqdm

    return tqdm(desc=what, total=total_bytes, initial=done_bytes, unit="B", unit_scale=True, leave=False, disable=None)


def progress(items: Iterable[T], what: str, total: int) -> Iterator[T]:
    """Yield the items, and show how far they have got. Dispatchers turn the plain lines back into a bar."""
    if sys.stderr.isatty():
        from tqdm import tqdm

        yield from tqdm(items, desc=what, total=total, leave=False)
        return
    last_line = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if time.monotonic() - last_line > max(_SECONDS_BETWEEN_LINES, total / 5000):
            print(f"progress: {what} {done}/{total}", file=sys.stderr, flush=True)
            last_line = time.monotonic()
