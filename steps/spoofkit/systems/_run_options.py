"""Options that say where and how a step runs. They never change what a system is."""

from dataclasses import dataclass

from spoofkit.base._options import option
from spoofkit.jobs._work import TASK_MINUTES

GPU_LOADERS = 3
STORAGES = ("auto", "float", "compressed", "none")


@dataclass(frozen=True)
class DeviceOptions:
    device: str = option(
        "auto", "where networks run; auto takes a GPU if there is one", choices=("auto", "cpu", "cuda")
    )


@dataclass(frozen=True)
class ModelOptions(DeviceOptions):
    trust_code: bool = option(False, "let a model that was trained from a user's own network file run its copy of it")


@dataclass(frozen=True)
class DispatchOptions:
    cmd: str = option("", "a dispatcher such as utils/run.py; without one, the training runs in this process")
    nj: int = option(1, "the most tasks in an array job, or threads in a single job", least=1)
    task_minutes: float = option(TASK_MINUTES, "in a queue, the work that is worth a task of its own", least=1e-9)
    num_threads: int = option(1, "without --cmd: threads that share each pass", least=1)


@dataclass(frozen=True)
class NetworkRunOptions(DeviceOptions):
    num_threads: int = option(0, "threads for torch; 0 leaves its own choice", least=0)
    loader_workers: int = option(
        -1,
        f"processes that prepare batches; -1 is {GPU_LOADERS} for a GPU, and on a CPU one for each thread if features "
        "are made on the fly",
        least=-1,
    )
    cache_mb: int = option(500, "memory for keeping audio, and features made on the fly, between epochs", least=0)


@dataclass(frozen=True)
class PlacementOptions(NetworkRunOptions):
    train_cmd: str = option("utils/run.py", "cmd.sh's dispatcher for features and statistics")
    cuda_cmd: str = option("utils/run.py --gpu 1", "its dispatcher for training networks")
    decode_cmd: str = option("utils/run.py", "its dispatcher for scoring")


@dataclass(frozen=True)
class RehearsalOptions(PlacementOptions):
    plan: str = option("", "what local/plan_systems.py printed")
    nj: int = option(1, "the most tasks in an array job", least=1)
    task_minutes: float = option(TASK_MINUTES, "in a queue, the work that is worth a task of its own", least=1e-9)
    num_gpus: int = option(1, "GPUs that train one network together", least=1)
    max_parallel: int = option(1, "systems that are tried side by side", least=1)
    storage: str = option("auto", "how the features would be kept", choices=STORAGES)
    train: str = option("train", "the data directory in WORK/data that would be trained on")
    test_sets: str = option("", "further data directories in WORK/data that would be scored")
    audit: bool = option(True, "eval would also be scored without its silence")
    stress_trials: int = option(0, "the size of the stress test's sample, if there would be one", least=0)
