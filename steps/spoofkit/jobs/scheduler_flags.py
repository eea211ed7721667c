"""How many words follow each flag of sbatch and qsub, by their manuals."""

import re

# These take no value as a word of its own; some may have one after an equals sign.
LONG_SWITCHES = {
    *("--exclusive", "--contiguous", "--requeue", "--no-requeue", "--overcommit", "--oversubscribe", "--hold"),
    *("--nice", "--no-kill", "--spread-job", "--use-min-nodes", "--get-user-env", "--propagate", "--reboot"),
    *("--quiet", "--verbose", "--wait", "--parsable", "--test-only", "--ignore-pbs", "--stepmgr", "--oom-kill-step"),
    *("--consolidate-segments", "--spread-segments"),
}

# qsub's flags have one dash, however long their names are.
_QSUB_VALUES = {
    **dict.fromkeys(("-V", "-h", "-cwd", "-hard", "-soft", "-notify", "-terse", "-clear", "-verify"), 0),
    **dict.fromkeys(("-tc", "-sync", "-now", "-hold_jid", "-hold_jid_ad", "-wd", "-shell", "-masterq", "-masterl"), 1),
    **dict.fromkeys(("-ac", "-ar", "-dc", "-dl", "-sc", "-js", "-jsv", "-jc", "-ckpt", "-binding", "-pty"), 1),
    **dict.fromkeys(("-pe", "-clears"), 2),
    **dict.fromkeys(("-adds", "-mods"), 3),
}
_SBATCH_SWITCHES = re.compile(r"-[HkOQsvW]+")  # several may share a dash


def value_count(flag: str, next_word: str, is_grid_engine: bool) -> int:
    """Return the number of values that follow a flag with one dash."""
    if flag == "-v" and not is_grid_engine:  # run.py and slurm.py also get the lines that were written for qsub
        return int(bool(re.fullmatch(r"[A-Z_]+(=(?!\d+:\d+$).*)?(,.*)?", next_word)))
    if flag in _QSUB_VALUES:
        return _QSUB_VALUES[flag]
    if is_grid_engine:
        return 1
    has_value_attached = len(flag) > 2  # as in -c4
    return 0 if has_value_attached or _SBATCH_SWITCHES.fullmatch(flag) else 1
