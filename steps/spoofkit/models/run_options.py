"""Options that say where and how a step runs. They never change what a system is."""

from dataclasses import dataclass

from spoofkit.base.options import option
from spoofkit.jobs.cost_model import TASK_MINUTES

PRECISIONS = ("auto", "float32", "tf32", "float16")


@dataclass(frozen=True)
class DeviceOptions:
    device: str = option(
        "auto", "where networks run; auto takes a GPU if there is one", choices=("auto", "cpu", "cuda")
    )


@dataclass(frozen=True)
class ModelOptions(DeviceOptions):
    precision: str = option(
        "auto", "of scoring; auto is TF32 for an encoder on a GPU, and else float32", choices=PRECISIONS
    )
    trust_code: bool = option(
        False, "let a model that was trained from a user's own Python files run its copies of them"
    )


@dataclass(frozen=True)
class DispatchOptions:
    HEADINGS = {"cmd": "Jobs"}

    cmd: str = option("", "a dispatcher such as utils/run.py; without one, the training runs in this process")
    nj: int = option(1, "the most tasks in an array job, or threads in a single job", least=1)
    task_minutes: float = option(TASK_MINUTES, "in a queue, the work that is worth a task of its own", least=1e-9)
    num_threads: int = option(1, "without --cmd: threads that share each pass", least=1)


@dataclass(frozen=True)
class NetworkRunOptions(DeviceOptions):
    num_threads: int = option(0, "threads for torch; 0 leaves its own choice", least=0)
    loader_workers: int = option(
        -1,
        "processes that prepare batches; -1 is the job's cores less one for a GPU, and on a CPU one for each thread if "
        "features are made on the fly",
        least=-1,
    )
    cache_mb: int = option(500, "memory for keeping audio, and features made on the fly, between epochs", least=0)
    checkpoint_minutes: float = option(10.0, "write a checkpoint this often within an epoch too", least=0)
