"""Running a Python entry point in the test's own process, which saves importing torch and the rest each time."""

import os
import runpy
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, chdir, redirect_stderr, redirect_stdout
from unittest import mock

from spoofkit.base import runtime_tuning
from spoofkit.base.console import log


def _forget_earlier_runs():
    """A new process starts with empty caches."""
    for name, module in list(sys.modules.items()):
        if name.startswith("spoofkit."):
            for member in list(vars(module).values()):
                if callable(member) and hasattr(member, "cache_clear"):
                    member.cache_clear()


def _capture(stack, descriptor, redirect):
    """Send a descriptor to a file, for the sake of child processes, and Python's stream with it."""
    file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    original = os.dup(descriptor)
    stack.callback(os.close, original)
    stack.callback(os.dup2, original, descriptor)
    os.dup2(file.fileno(), descriptor)
    errors = "surrogateescape" if descriptor == 1 else "backslashreplace"
    stack.enter_context(redirect(stack.enter_context(open(descriptor, "w", 1, "utf-8", errors, closefd=False))))  # noqa: SIM115
    return file


def _keep_settings(stack):
    stack.callback(signal.signal, signal.SIGTERM, signal.getsignal(signal.SIGTERM))
    stack.callback(setattr, log, "handlers", log.handlers)
    stack.callback(log.setLevel, log.level)
    stack.callback(lambda: "torch" in sys.modules and sys.modules["torch"].set_num_threads(1))
    stack.callback(setattr, runtime_tuning, "is_own_program", False)
    stack.callback(_forget_earlier_runs)


def run_here(words, cwd, env):
    """Return what `subprocess.run` would for `spoofkit` or a script."""
    with ExitStack() as stack:
        files = _capture(stack, 1, redirect_stdout), _capture(stack, 2, redirect_stderr)
        _keep_settings(stack)
        stack.enter_context(chdir(cwd))
        stack.enter_context(mock.patch.dict(os.environ, env, clear=True))
        stack.enter_context(mock.patch.object(sys, "argv", list(words)))
        _forget_earlier_runs()
        status = 0
        try:
            if words[0] == "spoofkit":
                runpy.run_module("spoofkit", run_name="__main__")
            else:
                runpy.run_path(words[0], run_name="__main__")
        except SystemExit as stop:
            status = stop.code or 0
        if isinstance(status, str):
            print(status, file=sys.stderr)
            status = 1
        sys.stdout.flush()
        sys.stderr.flush()
        stdout, stderr = (os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0).decode() for file in files)
    return subprocess.CompletedProcess(words, status, stdout, stderr)
