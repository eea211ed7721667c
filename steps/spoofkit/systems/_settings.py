"""Options that say where and how a step runs. They never change what a system is."""

from dataclasses import dataclass

from spoofkit.kaldi._options import option


@dataclass(frozen=True)
class DeviceOptions:
    device: str = option(
        "auto", "where networks run; auto takes a GPU if there is one", choices=("auto", "cpu", "cuda")
    )


@dataclass(frozen=True)
class DispatchOptions:
    cmd: str = option("", "a dispatcher such as utils/run.py for the statistics; without one they are summed here")
    nj: int = option(1, "tasks in each of its array jobs", least=1)


@dataclass(frozen=True)
class NetworkRunOptions(DeviceOptions):
    num_threads: int = option(0, "threads for torch; 0 leaves its own choice", least=0)
    loader_workers: int = option(-1, "processes that prepare batches; -1 is none on a CPU and 3 for a GPU", least=-1)
    cache_mb: int = option(500, "memory for keeping audio, and features made on the fly, between epochs", least=0)
