"""The back ends. Their code is named, not imported, so that planning waits for neither NumPy nor torch."""

from typing import NamedTuple

NETWORK = "nnet"
FUSION = "fusion"  # a value of --backend that has no row, since a fusion scores through its members


class BackendSpec(NamedTuple):
    code: str  # a subclass of `backend.Backend`
    stage: int  # of run.sh, which trains it: 2 or 3 in passes, 4 in epochs, and 0 for one that is only imported
    settings: tuple[str, ...]  # its groups of options
    exported_code: str = ""  # the subclass that scores in its place once it is exported; without one it needs no torch
    is_network: bool = False  # it has an architecture and a loss, and `nnet.trainer` trains it
    has_encoder: bool = False  # it keeps files in the model directory's encoder/

    @property
    def needs_torch(self) -> bool:
        return bool(self.exported_code)

    @property
    def is_trained_in_passes(self) -> bool:
        return self.stage in (2, 3)


_GMM_SETTINGS = "spoofkit.classic.settings:GmmSettings"
BACKENDS = {
    "gmm": BackendSpec("spoofkit.backends.gmm:GmmBackend", stage=2, settings=(_GMM_SETTINGS,)),
    "ivector": BackendSpec(
        "spoofkit.backends.ivector:IvectorBackend",
        stage=3,
        settings=(_GMM_SETTINGS, "spoofkit.classic.settings:IvectorSettings"),
    ),
    "svm": BackendSpec(
        "spoofkit.backends.svm:SvmBackend",
        stage=3,
        settings=("spoofkit.classic.settings:SvmSettings",),
    ),
    NETWORK: BackendSpec(
        "spoofkit.backends.network:NetworkBackend",
        stage=4,
        settings=(
            "spoofkit.nnet.settings:NetworkSettings",
            "spoofkit.nnet.settings:TrainingSettings",
            "spoofkit.augment.settings:AugmentSettings",
            "spoofkit.nnet.settings:Wav2vecSettings",
        ),
        exported_code="spoofkit.backends.onnx:OnnxNetworkBackend",
        is_network=True,
    ),
    "transformers": BackendSpec(
        "spoofkit.backends.transformers:TransformersBackend",
        stage=0,
        settings=("spoofkit.nnet.settings:ClassifierSettings",),
        exported_code="spoofkit.backends.onnx:OnnxClassifierBackend",
        has_encoder=True,
    ),
}
