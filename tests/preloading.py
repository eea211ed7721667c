"""A process that has imported torch and scikit-learn, and forks for each heavy script that run.sh starts in a test.

That saves seconds a start. tests/preloaded/sitecustomize.py is the other end, and says which starts come here.
"""

import io
import json
import os
import runpy
import signal
import socket
import sys
import threading
import traceback


def _end_with_caller(connection):
    connection.recv(1)
    os.kill(os.getpid(), signal.SIGKILL)


def _run_script(connection):
    """Become the caller: take its standard streams, its folder, its variables and its arguments."""
    _, descriptors, _, _ = socket.recv_fds(connection, 1, 3)
    for number, descriptor in enumerate(descriptors):
        os.dup2(descriptor, number)
    sys.stdout = io.TextIOWrapper(io.FileIO(1, "w", closefd=False), "utf-8", "surrogateescape", write_through=True)
    request = json.loads(connection.makefile().readline())
    threading.Thread(target=_end_with_caller, args=(connection,), daemon=True).start()
    os.chdir(request["cwd"])
    os.environ.clear()
    os.environ.update(request["environ"])
    sys.argv = request["argv"]
    try:
        runpy.run_path(sys.argv[0], run_name="__main__")
    except SystemExit as stop:
        if isinstance(stop.code, str):
            print(stop.code, file=sys.stderr)
        return 1 if isinstance(stop.code, str) else stop.code or 0
    except BaseException:
        traceback.print_exc()
        return 1
    return 0


def serve(address):
    """It ends when its standard input does."""
    import gc

    import matplotlib.figure  # noqa: F401
    import scipy.signal  # noqa: F401
    import sklearn.linear_model  # noqa: F401
    import sklearn.svm  # noqa: F401
    import torch._dynamo  # noqa: F401 (every optimiser imports it)

    gc.freeze()
    listener = socket.create_server(address, family=socket.AF_UNIX)
    lifeline = os.fdopen(os.dup(0), "rb", 0)
    threading.Thread(target=lambda: (lifeline.read(), os._exit(0)), daemon=True).start()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        connection, _ = listener.accept()
        if os.fork() == 0:
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            status = _run_script(connection)
            for child in getattr(sys.modules.get("multiprocessing"), "active_children", list)():
                child.terminate()
            sys.stderr.flush()
            connection.sendall(bytes([status]))
            os._exit(0)
        connection.close()


if __name__ == "__main__":
    serve(sys.argv[1])
