"""Memory that processes share, as a file that has no name and so ends with the last of them."""

import os
import tempfile
from multiprocessing.reduction import DupFd
from typing import Any


class MemFd:
    """A process can be handed it as it starts, by fork or otherwise. It takes no room in /dev/shm."""

    def __init__(self) -> None:
        if hasattr(os, "memfd_create"):
            self._file = os.fdopen(os.memfd_create("spoofkit"), "r+b")
        else:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def __getstate__(self) -> Any:
        return DupFd(self.fileno())

    def __setstate__(self, state: Any) -> None:
        self._file = os.fdopen(state.detach(), "r+b")

    def fileno(self) -> int:
        return self._file.fileno()
