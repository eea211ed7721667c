"""Where a GMM, i-vector or SVM system is trained: in one job, unless its passes are long enough for an array each."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._files import locked, write_text
from spoofkit.base._recipe import recipe_root
from spoofkit.classic._classic_settings import GmmSettings, IvectorSettings, SvmSettings
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.jobs._submit import Dispatcher
from spoofkit.jobs._work import COSTS, durations
from spoofkit.kaldi._datadir import DataDir
from spoofkit.systems._config import Config
from spoofkit.systems._em import SHARD_UTTERANCES
from spoofkit.systems._frontend import FrontEnd
from spoofkit.systems._labelled_data import LabelledData
from spoofkit.systems._run_options import DispatchOptions
from spoofkit.systems._space import archive_bytes
from spoofkit.systems._store import CHECKPOINT

_MOST_THREADS_IN_A_QUEUE = 4  # a job that wants more of one node waits longer than it gains
_SECONDS_A_VALUE_AND_COMPONENT = 4e-10


class EmJobs(NamedTuple):
    """One of the two is 0."""

    threads: int  # of the one job
    tasks: int  # of each pass's array


def pass_names(config: Config, utterances: int) -> list[str]:
    if config.backend == "svm":
        if config[SvmSettings].kernel == "linear":
            return ["equations"]
        return ["vectors"] if utterances <= config[SvmSettings].most_vectors else ["landmarks", "equations"]
    diagonal = config[GmmSettings].num_iters
    if config.backend == "gmm":
        return ["gmm"] * diagonal
    settings = config[IvectorSettings]
    return (
        ["ubm"] * diagonal + ["full_ubm"] * settings.full_iters + ["extractor"] * settings.ivector_iters + ["ivectors"]
    )


def size_jobs(config: Config, data: DataDir, is_stored: bool, options: DispatchOptions) -> EmJobs:
    dispatcher, features = Dispatcher.of(options.cmd).on_cpu(), config[FeatureSettings]
    most = min(options.nj, math.ceil(len(data.utterances) / SHARD_UTTERANCES))
    if dispatcher.is_local:
        return EmJobs(most, 0)
    audio = sum(durations(data))
    values = archive_bytes(features, audio, len(data.utterances), compress=False) / 4
    components = 1 if config.backend == "svm" else config[GmmSettings].num_components
    seconds = values * components * _SECONDS_A_VALUE_AND_COMPONENT
    if not is_stored:
        seconds += audio * COSTS["encoder" if features.feature_type == "ssl" else "features"]
    if seconds > 60 * options.task_minutes * _MOST_THREADS_IN_A_QUEUE:
        return EmJobs(0, dispatcher.tasks_for(seconds, most, options.task_minutes))
    most = min(most, _MOST_THREADS_IN_A_QUEUE)
    return EmJobs(
        dispatcher.tasks_for(seconds * len(pass_names(config, len(data.utterances))), most, options.task_minutes), 0
    )


def train_where_it_fits(
    train_here: Callable[[Config, LabelledData, Path, int], None], config: Config, data: Path, folder: Path
) -> None:
    options, train = config[DispatchOptions], LabelledData(data, FrontEnd(config[FeatureSettings]))
    jobs = size_jobs(config, train.data, train.is_stored, options) if options.cmd else EmJobs(0, 0)
    if not jobs.threads:
        with locked(folder):
            train_here(config, train, folder, jobs.tasks)
        return
    conf, job_log = folder / "log/train.conf", folder / "log/train.log"
    write_text(conf, config.as_conf())
    command = [recipe_root() / f"local/train_{config.backend}.py", f"--config={conf}", f"--num-threads={jobs.threads}"]
    dispatcher = Dispatcher.of(options.cmd).on_cpu().with_option("--num-threads", jobs.threads)
    if dispatcher.run(0, job_log, [*command, data, folder], folder / CHECKPOINT):
        raise SpoofkitError(f"the training failed. Mend what {job_log} names, and run the same command again.")
    conf.unlink()
    log.info(f"wrote the model {folder}")
