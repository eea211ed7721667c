"""The jobs of a rehearsal. Each does a little of a real job's work on a sample, and writes what it measured."""

import os
import resource
import sys
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import write_json, write_text
from spoofkit.base.options import read_conf
from spoofkit.features.plugin_options import read_front_end
from spoofkit.features.settings import FeatureSettings
from spoofkit.jobs.gpus import visible_gpus
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.config import Config, resolve
from spoofkit.models.front_end import FrontEnd
from spoofkit.models.lists import predict_data, write_features
from spoofkit.models.model import load_model
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.run_options import DispatchOptions, NetworkRunOptions
from spoofkit.models.stored_features import FeatureReader
from spoofkit.pipeline.timing import MEASURED, Measured, time_scoring
from spoofkit.pretrained.names import with_initial_model
from spoofkit.training.classic_job import train_here
from spoofkit.training.labelled_data import LabelledData

_STARTED = time.monotonic()


def _features(options: NetworkRunOptions, conf: Path, sample: Path, folder: Path) -> Measured:
    front_end = FrontEnd(read_front_end(conf), options.device)
    frames = 0
    seconds = 0.0
    for name in ("train", "dev"):
        data = DataDir(sample / name)
        if front_end.is_external:
            data.write_subset(data.utterances, folder / name)
            started = time.monotonic()
            matrices = [FeatureReader(data).matrix(utterance, front_end) for utterance in data.utterances]
            seconds += time.monotonic() - started
            frames += sum(map(len, matrices))
            feat_dim = matrices[0].shape[1]
            continue
        sources = data.audio()
        warm_up = next(front_end.extract_source(sources[data.utterances[0]]))
        feat_dim = warm_up.shape[1]
        data.write_subset(data.utterances, folder / name)
        write_text(folder / name / "features.conf", conf.read_text())
        started = time.monotonic()
        target = f"ark,scp:{folder}/{name}.ark,{folder}/{name}/feats.scp"
        frames += sum(write_features(front_end, sources, data.utterances, target, compress=False).values())
        seconds += time.monotonic() - started
    return {"seconds": seconds, "frames": frames, "rows": feat_dim}


def _train(options: NetworkRunOptions, conf: Path, sample: Path, folder: Path) -> Measured | None:
    config = with_initial_model(resolve(read_conf(conf)))
    if config.is_network:
        from spoofkit.pipeline.rehearsal_network import try_network

        return try_network(Config((*config.groups, options)), sample, folder)
    train = LabelledData(sample / "train", FrontEnd(config[FeatureSettings]))
    train_here(Config((*config.groups, DispatchOptions())), train, folder, is_rehearsal=True)
    return {"device": "cpu", "precision": "float32", **ModelDir(folder).read_history()}


def _score(options: NetworkRunOptions, model_folder: Path, sample: Path, folder: Path) -> Measured:
    # Planning has refused any code that the user did not name or trust.
    model = load_model(ModelDir(model_folder), options.device, trust_code=True)
    data = DataDir(sample / "dev")

    def score(names: Sequence[str]) -> None:
        deque(predict_data(model, data, names, raw=True), maxlen=0)

    score(data.utterances[:1])
    return {"startup": time.monotonic() - _STARTED, **time_scoring(score, data.utterances)}


def _demanding_any_gpu(options: NetworkRunOptions) -> NetworkRunOptions:
    """Where the real job would warn and go on with the CPU, this one fails."""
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


def try_job(options: NetworkRunOptions, action: str, *paths: str) -> None:
    job = {"features": _features, "train": _train, "score": _score}[action]
    result = Path(paths[-1], MEASURED)
    try:
        if measured := job(_demanding_any_gpu(options), *map(Path, paths)):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
            measured["memory"] = peak + measured.pop("additional_memory", 0)
            _check_memory(measured["memory"])
            write_json(result, measured)
    except SpoofkitError as error:
        write_json(result, {"fault": str(error)})
        raise
