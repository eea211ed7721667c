"""Usage: {program} [options] [JOB=1:N] LOG COMMAND...

Run COMMAND, or N tasks of it with JOB replaced by 1 to N, and wait for the end. Both output streams go to LOG.
The exit status is 0 if every task succeeded, 1 if any failed, and 2 after an interrupt. See docs/cluster.md.

  --num-threads N    threads for each task
  --gpu N            GPUs for each task
  --max-jobs-run N   tasks that may run at once
  --mem 4G, --time T, or any other option that the queue's config defines (run.py ignores them)
  --config FILE      the queue's config, by default conf/slurm.conf or conf/sge.conf
  --pick all|failed|incomplete    run.py: which tasks to run, judged by their logs

Example: utils/{program} JOB=1:4 exp/log/hello.JOB.log echo hello from JOB
"""

import signal
import sys
from pathlib import Path
from types import FrameType

from spoofkit.base.console import log, log_to_stderr
from spoofkit.base.errors import SpoofkitError
from spoofkit.jobs.logs import report_failures
from spoofkit.jobs.request import STOP_SIGNALS, Request, parse_request


def _interrupt(number: int, frame: FrameType | None) -> None:
    for stop in STOP_SIGNALS:  # a second signal must not cut the cancelling short
        signal.signal(stop, signal.SIG_IGN)
    raise KeyboardInterrupt


def _run(request: Request, where: str) -> list[int]:
    if where == "local":
        from spoofkit.jobs.local import run_locally

        return run_locally(request)
    from spoofkit.jobs.queue import run_in_queue
    from spoofkit.jobs.sge import GridEngine
    from spoofkit.jobs.slurm import Slurm

    return run_in_queue(request, Slurm if where == "slurm" else GridEngine)


def main(where: str) -> int:
    program = Path(sys.argv[0]).name
    if sys.argv[1:2] in (["-h"], ["--help"]):
        print(__doc__.format(program=program).strip())
        return 0
    log_to_stderr(program)
    # A shell starts background jobs with Ctrl-C ignored, so it is set anew. Hang-ups stay ignored under nohup.
    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, _interrupt)
    try:
        request = parse_request(sys.argv[1:], is_grid_engine=where == "sge")
        if not (failed := _run(request, where)):
            return 0
        report_failures(request, failed)
    except SpoofkitError as error:
        log.error(error)
    except OSError as error:
        log.error(f"{error.filename or 'cannot write the log'}: {error.strerror}. Check the path and the free space.")
    except KeyboardInterrupt:
        log.error("interrupted; the tasks were cancelled")
        return 2
    return 1
