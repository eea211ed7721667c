"""The jobs of a rehearsal. Each does a little of a real job's work on a sample, and writes what it measured.

python3 -m spoofkit.systems._trial_jobs [options] features|train|score CONFIG SAMPLE_DIR OUT_DIR
"""

import importlib
import os
import resource
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from spoofkit.base._errors import SpoofkitError, concerning
from spoofkit.base._files import read_json, write_json, write_text
from spoofkit.base._options import read_conf, read_settings
from spoofkit.base._program import run_program
from spoofkit.classic._classic_settings import GmmSettings, IvectorSettings
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.kaldi._datadir import DataDir
from spoofkit.systems import _store
from spoofkit.systems._config import Config, resolve
from spoofkit.systems._estimates import Measured
from spoofkit.systems._run_options import DispatchOptions, NetworkRunOptions

T = TypeVar("T")
MEASURED = "measured.json"
FAILURE = "rehearsal: failed"  # opens the line of a log that says why
TIMED_SECONDS = 2.0
_MOST_TRIES = 4
_SLOW_UTTERANCE_SECONDS = 0.5  # long enough to time, and to gain nothing from a batch
_STARTED = time.monotonic()


def seconds_of(work: Callable[[], object]) -> float:
    started = time.monotonic()
    work()
    return time.monotonic() - started


def time_scoring(score: Callable[[Sequence[T]], object], utterances: Sequence[T]) -> Measured:
    """The `seconds` for the first `timed` utterances, by a scorer that has already run once.

    It is the best of a few tries. A short first one goes mostly on fresh memory, which a real job pays for once.
    """
    if (alone := seconds_of(lambda: score(utterances[:1]))) > _SLOW_UTTERANCE_SECONDS:
        return {"seconds": alone, "timed": 1}
    tries: list[float] = []
    while sum(tries) < TIMED_SECONDS and len(tries) < _MOST_TRIES:
        tries.append(seconds_of(lambda: score(utterances)))
    return {"seconds": min(tries), "timed": len(utterances)}


def _features(options: NetworkRunOptions, conf: Path, sample: Path, folder: Path) -> Measured:
    from spoofkit.systems._frontend import FrontEnd
    from spoofkit.systems._listed_utterances import write_features

    front_end, frames, seconds = FrontEnd(read_settings(FeatureSettings, conf), options.device), 0, 0.0
    for name in ("train", "dev"):
        data = DataDir(sample / name)
        sources = data.audio()
        rows = next(front_end.of_audio(sources[data.utterances[0]])).shape[1]  # also loads what is loaded once
        data.write_subset(data.utterances, folder / name)
        write_text(folder / name / "features.conf", conf.read_text())
        started, target = time.monotonic(), f"ark,scp:{folder}/{name}.ark,{folder}/{name}/feats.scp"
        frames += sum(write_features(front_end, sources, data.utterances, target, compress=False).values())
        seconds += time.monotonic() - started
    return {"seconds": seconds, "frames": frames, "rows": rows}


def _train(options: NetworkRunOptions, conf: Path, sample: Path, folder: Path) -> Measured | None:
    config = resolve(read_conf(conf))
    if config.backend == "nnet":
        from spoofkit.systems._trial_network import try_network

        return try_network(Config((*config.groups, options)), sample, folder)
    config = Config((*config.groups, DispatchOptions()))
    if config.backend != "svm":
        config = config.replacing(GmmSettings, num_iters=1)
    if config.backend == "ivector":
        full_iters = min(1, config[IvectorSettings].full_iters)
        config = config.replacing(IvectorSettings, full_iters=full_iters, ivector_iters=1)
    module = importlib.import_module(f"spoofkit.systems._{config.backend}_system")
    getattr(module, f"train_{config.backend}_system")(config, sample / "train", folder)
    return {"device": "cpu", "precision": "float32", **read_json(folder / _store.HISTORY)}


def _score(options: NetworkRunOptions, model_folder: Path, sample: Path, folder: Path) -> Measured:
    from spoofkit.systems._frontend import FeatureReader
    from spoofkit.systems._model import load_model

    # Planning has refused any code that the user did not name or trust.
    model, data = load_model(model_folder, options.device, trust_code=True), DataDir(sample / "dev")
    utterances = list(map(FeatureReader(data).utterance, data.utterances))
    model.scores(utterances[:1], raw=True)
    return {"startup": time.monotonic() - _STARTED, **time_scoring(partial(model.scores, raw=True), utterances)}


def _demanding_any_gpu(options: NetworkRunOptions) -> NetworkRunOptions:
    """Where the real job would warn and go on with the CPU, this one fails."""
    from spoofkit.jobs._gpus import visible_gpus

    return replace(options, device="cuda") if options.device == "auto" and visible_gpus() else options


def _check_memory(needed: float) -> None:
    """Against Slurm's limit, which the real job would reach only as its cache fills."""
    each_core = int(os.environ.get("SLURM_MEM_PER_CPU", 0)) * int(os.environ.get("SLURM_CPUS_ON_NODE", 1))
    allowed = (int(os.environ.get("SLURM_MEM_PER_NODE", 0)) or each_core) << 20
    if allowed and needed * int(os.environ.get("WORLD_SIZE", 1)) > allowed:
        raise SpoofkitError(
            f"the real job would run out of memory: it needs {needed / 1e9:.1f} GB a process, and has "
            f"{allowed / 1e9:.1f} GB in all. Raise --mem in cmd.sh, or lower --cache-mb."
        )


def _main(options: NetworkRunOptions, action: str, *paths: str) -> None:
    job = {"features": _features, "train": _train, "score": _score}[action]
    with concerning("failed"):
        if measured := job(_demanding_any_gpu(options), *map(Path, paths)):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
            measured["memory"] = peak + measured.pop("further_memory", 0)
            _check_memory(measured["memory"])
            write_json(Path(paths[-1], MEASURED), measured)


if __name__ == "__main__":
    run_program(_main, __doc__, "ACTION CONFIG SAMPLE_DIR OUT_DIR", NetworkRunOptions, name="rehearsal")
