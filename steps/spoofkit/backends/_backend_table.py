"""The back ends. Their code is named, not imported, so that planning waits for neither NumPy nor torch."""

from typing import NamedTuple


class BackendRow(NamedTuple):
    code: str  # a subclass of `_backend.Backend`
    stage: int  # of run.sh: 2 or 3 for one that is trained in passes, and 0 for one that is only imported
    settings: tuple[str, ...]  # its groups of options


_CLASSIC, _NETWORK = "spoofkit.classic._classic_settings", "spoofkit.nnet._network_settings"
BACKENDS = {
    "gmm": BackendRow("spoofkit.backends._gmm_backend:GmmBackend", 2, (f"{_CLASSIC}:GmmSettings",)),
    "ivector": BackendRow(
        "spoofkit.backends._ivector_backend:IvectorBackend",
        3,
        (f"{_CLASSIC}:GmmSettings", f"{_CLASSIC}:IvectorSettings"),
    ),
    "svm": BackendRow("spoofkit.backends._svm_backend:SvmBackend", 3, (f"{_CLASSIC}:SvmSettings",)),
    "nnet": BackendRow(
        "spoofkit.backends._network_backend:NetworkBackend",
        4,
        (
            f"{_NETWORK}:NetworkSettings",
            f"{_NETWORK}:TrainingSettings",
            "spoofkit.augment._augment_settings:AugmentSettings",
        ),
    ),
    "transformers": BackendRow(
        "spoofkit.backends._transformers_backend:TransformersBackend", 0, (f"{_NETWORK}:ClassifierSettings",)
    ),
}
