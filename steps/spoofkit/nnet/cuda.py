"""Why torch cannot use a GPU that is there, and the install line that fixes it."""

import re
import sys
import warnings

import torch

from spoofkit.jobs.gpus import ask_nvidia_smi, visible_gpus

_TESTED_TORCH = "2.13.0"
# Its builds, newest first: the name, the CUDA version that the driver must offer, and the compute capabilities.
_BUILDS = (("cu130", 13, range(75, 130)), ("cu126", 12, range(50, 100)), ("cu129", 12, range(75, 130)))


def gpu_fault() -> str:
    """Say why torch cannot compute on this job's GPU. It is empty if it can, or if there is none."""
    with warnings.catch_warnings(record=True) as caught:  # torch gives its reason only as a warning
        warnings.simplefilter("always")
        if torch.cuda.is_available():
            return _unsupported_card()
    if not visible_gpus():
        return ""
    said = " ".join(str(warning.message) for warning in caught)
    driver = _driver_cuda(said)
    if not torch.version.cuda:
        cause = f"torch {torch.__version__} is a CPU build"
    elif "too old" in said or 0 < driver < int(torch.version.cuda.split(".")[0]):
        cause = f"the driver is too old for this torch, which is built for CUDA {torch.version.cuda}"
    else:
        reason = said.split("(Triggered")[0].strip().rstrip(".") or "it finds no device"
        return f"CUDA does not start ({reason}). Check the driver with nvidia-smi, and CUDA_VISIBLE_DEVICES."
    listed = re.search(r"^(\d+)\.(\d)$", ask_nvidia_smi("--query-gpu=compute_cap", "--format=csv,noheader"), re.M)
    return f"{cause}. {_remedy(driver, int(listed[1] + listed[2]) if listed else 0)}"


def _unsupported_card() -> str:
    built = [match for name in torch.cuda.get_arch_list() if (match := re.match(r"(sm|compute)_(\d+)", name))]
    if not built:  # not an NVIDIA build
        return ""
    major, minor = torch.cuda.get_device_capability()
    card = 10 * major + minor
    # Machine code runs on later cards of its own generation, and PTX (`compute`) on every later card.
    if any(int(code[2]) <= card and (code[1] == "compute" or int(code[2]) // 10 == major) for code in built):
        return ""
    return (
        f"the card is unsupported: this torch has no code for the {torch.cuda.get_device_name()} "
        f"(compute capability {major}.{minor}). {_remedy(_driver_cuda(''), card)}"
    )


def _driver_cuda(torch_said: str) -> int:
    """The newest major version of CUDA that the driver runs; 0 if that is unknown."""
    if match := re.search(r"found version (\d+)", torch_said):
        return int(match[1]) // 1000
    match = re.search(r"CUDA Version: *(\d+)", ask_nvidia_smi())
    return int(match[1]) if match else 0


def _remedy(driver: int, card: int) -> str:
    fitting = [(name, needed) for name, needed, cards in _BUILDS if not card or card in cards]
    if not fitting:
        return f"No build of torch {_TESTED_TORCH} runs on this card, so ask for another one."
    runnable = [name for name, needed in fitting if needed <= (driver or 12)]
    name = runnable[0] if runnable else min(fitting, key=lambda build: build[1])[0]
    first = "Fix it with" if runnable else "Have the driver updated to version 525 or later, and then run"
    return (
        f"{first}: {sys.executable} -m pip install torch=={_TESTED_TORCH}+{name} "
        f"--extra-index-url https://download.pytorch.org/whl/{name}"
    )
