"""A frozen self-supervised speech model as a front end."""

import shutil
from pathlib import Path

import numpy as np
import torch

from spoofkit._errors import SpoofkitError
from spoofkit.features._settings import FeatureSettings
from spoofkit.nnet._devices import choose_device

_MODEL_TYPES = ("wav2vec2", "wavlm", "hubert")  # XLS-R is a wav2vec2


class SslEncoder:
    def __init__(self, settings: FeatureSettings, source: str, device: str) -> None:
        try:
            import transformers
        except ImportError as error:
            raise SpoofkitError(
                "the self-supervised front end needs transformers. Install it with: "
                "utils/install.sh ssl (or pip install 'transformers>=5,<6')."
            ) from error
        transformers.logging.set_verbosity_error()  # it would list the layers and the head that are left out on purpose
        transformers.logging.disable_progress_bar()
        try:
            config = transformers.AutoConfig.from_pretrained(source, trust_remote_code=False)
            if config.model_type not in _MODEL_TYPES:
                raise ValueError(f"it is a {config.model_type} model")
            if settings.ssl_layers > config.num_hidden_layers:
                raise ValueError(f"it has only {config.num_hidden_layers} layers")
            config.num_hidden_layers = settings.ssl_layers or config.num_hidden_layers
            model = transformers.AutoModel.from_pretrained(
                source, config=config, use_safetensors=True, dtype=torch.float32
            )
        except (OSError, ValueError) as error:
            raise SpoofkitError(
                f"cannot load the self-supervised model {source}: {str(error).splitlines()[0]}. Give --ssl-model the "
                "name or folder of a wav2vec 2.0, WavLM or XLS-R model with safetensors weights."
            ) from error
        self._settings, self._device = settings, choose_device(device)
        self._model = model.eval().to(self._device)
        self.layers: int = config.num_hidden_layers + 1  # the transformer's input counts too

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """Frames × (layers · hidden size)."""
        settings = self._settings
        if settings.low_freq or settings.top < settings.sample_frequency / 2:
            frequencies = np.fft.rfftfreq(len(samples), 1 / settings.sample_frequency)
            inside = (frequencies >= settings.low_freq) & (frequencies <= settings.top)
            samples = np.fft.irfft(np.fft.rfft(samples) * inside, len(samples))
        standardised = (samples - samples.mean()) / np.sqrt(samples.var() + 1e-7)
        with torch.inference_mode():
            inputs = torch.as_tensor(standardised[None], dtype=torch.float32, device=self._device)
            return torch.cat(self._model(inputs, output_hidden_states=True).hidden_states, dim=2)[0].cpu().numpy()

    def export(self, folder: Path) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        self._model.save_pretrained(folder)
