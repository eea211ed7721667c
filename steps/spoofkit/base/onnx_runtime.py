"""Running an exported graph. This is the only module that imports onnxruntime."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from spoofkit.base.cores import usable_cores
from spoofkit.base.errors import SpoofkitError

_ERRORS_ONLY = 3


class OnnxGraph:
    def __init__(self, path: Path, device: str = "cpu") -> None:
        import onnxruntime

        has_cuda = "CUDAExecutionProvider" in onnxruntime.get_available_providers()
        if device == "cuda" and not has_cuda:
            raise SpoofkitError("this onnxruntime cannot use a GPU. Install onnxruntime-gpu, or use --device=cpu.")
        providers: list[Any] = ["CPUExecutionProvider"]
        if has_cuda and device != "cpu":
            providers.insert(0, ("CUDAExecutionProvider", {"use_tf32": 0}))
        options = onnxruntime.SessionOptions()
        options.log_severity_level = _ERRORS_ONLY
        threads = os.environ.get("OMP_NUM_THREADS", "")  # onnxruntime reads neither this nor the affinity
        options.intra_op_num_threads = int(threads) if threads.isdecimal() else usable_cores()
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # the front end needs the cores too
        try:
            self._session = onnxruntime.InferenceSession(str(path), options, providers)
        except Exception as error:  # its own kinds have no common base
            raise SpoofkitError(f"cannot load {path.name} ({error}). Upgrade onnxruntime, or export again.") from error
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map
        self.input_name: str = self._session.get_inputs()[0].name
        self.optional_inputs = {value.name for value in self._session.get_overridable_initializers()}

    def run(self, inputs: np.ndarray, **optional: np.ndarray) -> list[np.ndarray]:
        """Return the outputs for one input, without the batch axis that the graph has."""
        feed = {self.input_name: np.ascontiguousarray(inputs[None], np.float32), **optional}
        return [output[0] for output in self._session.run(None, feed)]
