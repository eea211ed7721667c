"""Which dispatcher and device each kind of work gets."""

import re
from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.cores import usable_cores
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.recipe import recipe_root
from spoofkit.jobs.dispatcher import Dispatcher
from spoofkit.jobs.gpus import visible_gpus
from spoofkit.jobs.request import whole_number
from spoofkit.pipeline.options import PlacementOptions

_SHELL_SYNTAX = re.compile(r"""[\s'"\\$`&;|<>()*?]""", re.ASCII)
_CORES_FOR_A_QUEUED_GPU = 4


@dataclass(frozen=True)
class Placement:
    device: str
    cores: int  # for each process that trains a network
    features: Dispatcher  # and EM, and the audit
    encoder: Dispatcher
    training: Dispatcher
    scoring: Dispatcher
    network_scoring: Dispatcher


def place_jobs(
    options: PlacementOptions, work: Path, needs_torch: bool, try_gpu: bool = True, must_use_gpu: bool = False
) -> Placement:
    train, cuda, decode = map(Dispatcher.of, (options.train_cmd, options.cuda_cmd, options.decode_cmd))
    for dispatcher in (train, cuda, decode):
        _check_paths(dispatcher, work)
    device = options.device
    if device == "cuda" and not cuda.gpus:
        cuda = cuda.with_option("--gpu", 1)
    has_local_gpu = needs_torch and device != "cpu" and cuda.is_local and (device == "cuda" or bool(visible_gpus()))
    if has_local_gpu and cuda.gpus:
        device = _checked(device, must_use_gpu) if try_gpu else device
    elif has_local_gpu and must_use_gpu:
        raise SpoofkitError(
            "this machine has a GPU, but cuda_cmd does not ask for it. Add --gpu 1 to it, or pass --device cpu."
        )
    cuda = cuda.on_cpu() if device == "cpu" else cuda
    has_gpu = bool(cuda.gpus) and (has_local_gpu or not cuda.is_local)

    cores = _cores_for_a_gpu(cuda, options) if has_gpu else max(options.num_threads, options.loader_workers)

    def for_torch(own: Dispatcher) -> Dispatcher:
        if device == "cpu":
            return own.on_cpu()
        if not has_gpu or own.gpus:
            return own
        return (cuda.with_gpus(1) if cuda.gpus > 1 else cuda).with_option("--num-threads", cores)

    return Placement(device, cores, train.on_cpu(), for_torch(train), cuda, decode.on_cpu(), for_torch(decode))


def _cores_for_a_gpu(cuda: Dispatcher, options: PlacementOptions) -> int:
    """Return the cores of a job, for each GPU. One of them feeds the card, and the others run its loaders."""
    if options.loader_workers >= 0:
        return max(options.num_threads, options.loader_workers + 1)
    if asked := cuda.option("--num-threads"):
        return whole_number("--num-threads", asked, least=1)
    share = usable_cores() // max(1, len(visible_gpus())) if cuda.is_local else _CORES_FOR_A_QUEUED_GPU
    return max(options.num_threads, share)


def _checked(device: str, must_use_gpu: bool) -> str:
    """This machine's GPU is tried now, so that the user hears of a fault before any stage has run."""
    from spoofkit.nnet.devices import choose_device

    if choose_device("cuda" if must_use_gpu else device).type == "cuda":
        return device
    log.info("going on with the CPU; --device cuda would stop here, and --device cpu says nothing")
    return "cpu"


def _check_paths(dispatcher: Dispatcher, work: Path) -> None:
    """Kaldi's dispatchers hand the log's path, and those for a queue also the current folder, to a shell unquoted."""
    if dispatcher.program.endswith(".pl"):
        for path in (work, *(() if dispatcher.is_local else (recipe_root(),))):
            if special := _SHELL_SYNTAX.search(str(path)):
                what = "a space" if special[0].isspace() else f"the character {special[0]}"
                raise SpoofkitError(
                    f"Kaldi's {dispatcher.program} cannot take {what} in a path, as in {path}. Choose a folder "
                    "without it, or put utils/run.py, utils/slurm.py or utils/sge.py into cmd.sh."
                )
