"""Where a GMM, i-vector or SVM system is trained: in one job, unless its passes are long enough for an array each."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import locked, write_text
from spoofkit.base.recipe import shipped_recipe
from spoofkit.features.settings import FeatureSettings
from spoofkit.jobs.cost_model import COSTS, durations
from spoofkit.jobs.dispatcher import Dispatcher
from spoofkit.models.config import Config, SystemSettings
from spoofkit.models.front_end import FrontEnd, archive_bytes
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.origin import Writer
from spoofkit.models.run_options import DispatchOptions
from spoofkit.training.em_loop import SHARD_UTTERANCES, run_passes
from spoofkit.training.inputs import make_way_for_training
from spoofkit.training.labelled_data import LabelledData
from spoofkit.training.per_value import train_per_value
from spoofkit.training.saving import save_model

_MOST_THREADS_IN_A_QUEUE = 4  # a job that wants more of one node waits longer than it gains
_SECONDS_A_VALUE_AND_COMPONENT = 4e-10


class EmJobs(NamedTuple):
    """One of the two is 0."""

    threads: int  # of the one job
    tasks: int  # of each pass's array


def size_jobs(config: Config, seconds: Sequence[float], is_stored: bool, options: DispatchOptions) -> EmJobs:
    """Choose between one job and an array for each pass. `seconds` are those of each training utterance."""
    dispatcher = Dispatcher.of(options.cmd).on_cpu()
    features = config[FeatureSettings]
    most = min(options.nj, math.ceil(len(seconds) / SHARD_UTTERANCES))
    if dispatcher.is_local:
        return EmJobs(most, 0)
    values = archive_bytes(features, sum(seconds), len(seconds), compress=False) / 4
    work = values * config.backend_class.components(config) * _SECONDS_A_VALUE_AND_COMPONENT
    if not is_stored:
        work += sum(seconds) * COSTS["encoder" if features.spec.has_encoder else "features"]
    if work > 60 * options.task_minutes * _MOST_THREADS_IN_A_QUEUE:
        return EmJobs(0, dispatcher.tasks_for(work, most, options.task_minutes))
    work *= len(config.backend_class.pass_names(config, len(seconds)))
    return EmJobs(dispatcher.tasks_for(work, min(most, _MOST_THREADS_IN_A_QUEUE), options.task_minutes), 0)


def train_here(config: Config, train: LabelledData, folder: Path, tasks: int = 0, is_rehearsal: bool = False) -> None:
    """Train in this process. A rehearsal makes each kind of pass once."""
    names = config.backend_class.pass_names(config, len(train.names))
    with locked(folder):
        origin = make_way_for_training(config, [train.data.path], folder)
        state, history = run_passes(list(dict.fromkeys(names)) if is_rehearsal else names, config, train, folder, tasks)
        save_model(folder, config, config.backend_class.finish(state, config, train), train, history, origin)


def train_classic_system(config: Config, data: Path, folder: Path) -> None:
    ModelDir.for_writing(folder, Writer.TRAIN)
    if config[SystemSettings].per:
        train_per_value(config, [data], folder, train_classic_system)
        return
    options = config[DispatchOptions]
    train = LabelledData(data, FrontEnd(config[FeatureSettings]))
    jobs = size_jobs(config, durations(train.data), train.is_stored, options) if options.cmd else EmJobs(0, 0)
    if not jobs.threads:
        train_here(config, train, folder, jobs.tasks)
        return
    with locked(folder):
        make_way_for_training(config, [data], folder)  # now, or the job would move its own log aside
    conf = folder / "log/train.conf"
    job_log = folder / "log/train.log"
    write_text(conf, config.as_conf())
    command = [
        "python3",
        shipped_recipe() / "local/train_classic.py",
        f"--config={conf}",
        f"--num-threads={jobs.threads}",
    ]
    dispatcher = Dispatcher.of(options.cmd).on_cpu().with_option("--num-threads", jobs.threads)
    if dispatcher.run(0, job_log, [*command, data, folder], ModelDir(folder).checkpoint_file):
        raise SpoofkitError(f"the training failed. Fix what {job_log} names, and run the same command again.")
    conf.unlink()
    log.info(f"wrote the model {folder}")
