"""Hand a heavy script to tests/preloading.py, unless a scheduler or torchrun has started it, or it has more threads."""

import os
import sys

HEAVY = ("train_nnet.py", "train_classic.py", "score.py", "calibrate.py", "fuse_scores.py", "make_report.py")
HEAVY += ("make_feats.py", "change_audio.py", "import_scores.py")


def hand_over(address, argv):
    import json
    import socket

    connection = socket.socket(socket.AF_UNIX)
    if connection.connect_ex(address):  # it is still importing
        return
    socket.send_fds(connection, [b"\0"], [0, 1, 2])
    connection.sendall(json.dumps({"argv": argv, "cwd": os.getcwd(), "environ": dict(os.environ)}).encode() + b"\n")
    os._exit((connection.recv(1) or b"\1")[0])


is_plain = not {"SLURM_JOB_ID", "JOB_ID", "RANK"} & os.environ.keys() and os.environ.get("OMP_NUM_THREADS") == "1"
if is_plain and len(sys.orig_argv) > 1 and os.path.basename(sys.orig_argv[1]) in HEAVY:
    hand_over(os.environ.get("PRELOADED_AT", ""), sys.orig_argv[1:])
