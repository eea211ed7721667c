"""Running an array job through any Kaldi-style dispatcher, from Python."""

import re
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path

from spoofkit._errors import SpoofkitError

ARRAY_INDEX = "JOBINDEX"  # dispatchers replace it anywhere, and plain JOB does occur in people's paths


def literal(word: str) -> str:
    """A form that a dispatcher's shell reads as text. It has no white space, so Kaldi's quoting keeps it."""
    if re.fullmatch(r"[\w./:,=+@-]+", word, re.ASCII):
        return word
    return "$'" + re.sub(r"""[\s'"\\$`]""", lambda found: f"\\x{ord(found[0]):02x}", word, flags=re.ASCII) + "'"


def submit_array(dispatcher: str, tasks: int, log: Path, command: Sequence[object]) -> None:
    words = [*shlex.split(dispatcher), f"{ARRAY_INDEX}=1:{tasks}", str(log), *(literal(str(word)) for word in command)]
    # Open files are passed on, so that the work folder stays locked for as long as any task lives.
    with subprocess.Popen(words, close_fds=False) as process:
        try:
            process.wait()
        except KeyboardInterrupt:
            process.terminate()
            process.wait()
            raise
    if process.returncode:
        raise SpoofkitError("an array job failed. Mend what its log names, and run the same command again.")
