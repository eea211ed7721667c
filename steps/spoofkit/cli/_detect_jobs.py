"""Judging a list of files, in this process or in several, with the answers in the order of the list."""

import os
import signal
import sys
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

from spoofkit.base._errors import SpoofkitError, UnreadableAudio
from spoofkit.base._memory import keep_freed_memory
from spoofkit.base._options import option
from spoofkit.systems._detector import SCAN_WINDOW, Detection, Detector, load
from spoofkit.systems._run_options import ModelOptions

Answer = Detection | SpoofkitError


@dataclass(frozen=True)
class DetectOptions(ModelOptions):
    json: bool = option(False, "print one JSON object a line")
    prior: float = option(0.5, "the share of bona fide speech that you expect", least=1e-9, most=1 - 1e-9)
    threshold: float | None = option(None, "the score above which a recording passes; the default is the model's")
    scan: bool = option(False, "judge each stretch of a recording, to find a spoofed passage in a long one")
    window: float = option(SCAN_WINDOW, "with --scan: the length of a stretch, in seconds", least=0.1, most=3600)
    hop: float = option(0.0, "with --scan: seconds from one stretch to the next; 0 is half the window", least=0)
    nj: int = option(0, "files judged at once, with one thread each; 0 is one file, with all the threads", least=0)

    def __post_init__(self) -> None:
        if self.hop > self.window:
            raise SpoofkitError("--hop is longer than --window, so some of the audio would go unheard. Shorten it.")


@cache
def detector_of(model: str, options: DetectOptions) -> Detector:
    if options.nj:  # the libraries read these when they are imported, which is by loading
        os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return load(model, options.device, trust_code=options.trust_code)


def _answers(model: str, options: DetectOptions, file: str) -> Iterator[Answer]:
    detector = detector_of(model, options)
    try:
        if options.scan:
            yield from detector.scan(
                file, options.prior, window=options.window, hop=options.hop or None, threshold=options.threshold
            )
        else:
            yield detector.detect(file, options.prior, threshold=options.threshold)
    except SpoofkitError as error:
        yield error if isinstance(error, UnreadableAudio) else SpoofkitError(f"{file}: {error}")


def _listed_answers(model: str, options: DetectOptions, file: str) -> list[Answer]:
    return list(_answers(model, options, file))


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent alone answers an interrupt
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    keep_freed_memory()


def answers_by_file(
    model: str, options: DetectOptions, files: Sequence[str]
) -> Generator[Iterable[Answer], None, None]:
    if min(options.nj, len(files)) < 2:
        yield from map(partial(_answers, model, options), files)
        return
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    # A forked worker has the loaded model already. CUDA and macOS do not survive a fork.
    may_use_gpu = "torch" in sys.modules and options.device != "cpu" and sys.modules["torch"].cuda.is_available()
    context = multiprocessing.get_context("fork" if sys.platform == "linux" and not may_use_gpu else "spawn")
    with ProcessPoolExecutor(min(options.nj, len(files)), context, _start_worker) as pool:
        try:
            yield from pool.map(partial(_listed_answers, model, options), files)
        except BrokenProcessPool as error:
            raise SpoofkitError("a job was killed, most likely for want of memory. Lower --nj.") from error
        except BaseException:
            for worker in multiprocessing.active_children():
                worker.terminate()
            raise
