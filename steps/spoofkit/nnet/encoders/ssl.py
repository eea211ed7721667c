"""A pretrained speech encoder, held once: its frozen layers serve the front end, and the others the network."""

import copy
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import explaining_full_disk, read_json, write_json
from spoofkit.features.settings import FeatureSettings
from spoofkit.nnet.batching import Batcher
from spoofkit.nnet.devices import choose_device, explaining_memory_errors, inputs_on
from spoofkit.nnet.encoders.files import encoder_folder
from spoofkit.nnet.encoders.hf_models import load_pretrained, quiet_transformers, read_config, read_extractor
from spoofkit.nnet.encoders.inputs import EncoderInput
from spoofkit.nnet.encoders.layers import Encoder, Wav2vecStem
from spoofkit.nnet.precision import scoring_precision

_WAV2VEC_TYPES = ("wav2vec2", "wavlm", "hubert")  # XLS-R is a wav2vec2
_RATE = 16000
_PREPROCESSING = "reading.json"


class _EncoderPreprocessing(NamedTuple):
    """How an encoder is run. A stored one is cut short, so it can no longer show this itself."""

    last_norm: bool  # the last layer that is run gets the encoder's final norm, as only its top layer should
    normalise: bool  # the samples are scaled to zero mean and unit variance
    rate: int

    @classmethod
    def plain(cls, config: Any, settings: FeatureSettings) -> "_EncoderPreprocessing":
        is_whisper = config.model_type == "whisper"
        return cls(not is_whisper and config.do_stable_layer_norm, not is_whisper, settings.sample_frequency)

    @classmethod
    def of_published(cls, config: Any, settings: FeatureSettings, folder: Path) -> "_EncoderPreprocessing":
        is_whisper = config.model_type == "whisper"
        extractor = read_extractor(folder, config)
        is_top = settings.ssl_layers in (0, config.num_hidden_layers)
        return cls(
            is_top and (is_whisper or config.do_stable_layer_norm),
            not is_whisper and bool(extractor.do_normalize),
            int(extractor.sampling_rate),
        )


class _Wav2vec:
    def __init__(self, folder: Path, config: Any) -> None:
        from transformers import AutoModel

        self.model = load_pretrained(AutoModel, folder, config)
        self.layers = self.model.encoder.layers
        self.last_norm = self.model.encoder.layer_norm
        self.stem = Wav2vecStem(self.model)
        self.extractor = None  # it takes the samples themselves

    def stem_input(self, samples: np.ndarray) -> np.ndarray:
        return samples


class _WhisperStem(nn.Module):
    """From batch × bands × frames to what the first transformer layer takes."""

    def __init__(self, model: Any) -> None:
        super().__init__()
        self.layers = nn.Sequential(model.conv1, nn.GELU(), model.conv2, nn.GELU())
        self.positions = model.embed_positions

    def forward(self, log_mel: Tensor) -> Tensor:
        hidden = self.layers(log_mel).transpose(1, 2)
        return hidden + self.positions.weight[: hidden.shape[1]]


class _Whisper:
    """transformers' own forward pass insists on 30 s, which for a short utterance is ten times the work."""

    def __init__(self, folder: Path, config: Any) -> None:
        from transformers import WhisperFeatureExtractor
        from transformers.models.whisper.modeling_whisper import WhisperEncoder

        self.model = load_pretrained(WhisperEncoder, folder, config, key_mapping={r"^(model\.)?encoder\.": ""})
        self.layers = self.model.layers
        self.last_norm = self.model.layer_norm
        self.stem = _WhisperStem(self.model)
        self.extractor = WhisperFeatureExtractor(feature_size=config.num_mel_bins)

    def stem_input(self, samples: np.ndarray) -> np.ndarray:
        """Turn (samples, 1) into (frames, bands)."""
        spectra = self.extractor(samples[:, 0], sampling_rate=_RATE, padding="longest", return_tensors="np")
        return spectra.input_features[0].T


class SslEncoder:
    def __init__(
        self, settings: FeatureSettings, device: str, stored: Path | None = None, precision: str = "auto"
    ) -> None:
        """`stored` is the copy in a model directory."""
        folder = stored or encoder_folder(settings.ssl_model)
        config = read_config(folder)
        if config.model_type not in (*_WAV2VEC_TYPES, "whisper"):
            raise SpoofkitError(
                f"{settings.ssl_model} is a {config.model_type} model. Give --ssl-model a wav2vec 2.0, XLS-R, WavLM, "
                "HuBERT or Whisper model."
            )
        if max(settings.ssl_layers, settings.ssl_first_layer, settings.ssl_tuned_layers) > config.num_hidden_layers:
            raise SpoofkitError(f"{settings.ssl_model} has only {config.num_hidden_layers} layers. Ask for fewer.")
        plain = _EncoderPreprocessing.plain(config, settings)
        self._preprocessing = plain if stored else _EncoderPreprocessing.of_published(config, settings, folder)
        if (folder / _PREPROCESSING).is_file() and settings.ssl_layers in (0, config.num_hidden_layers):
            self._preprocessing = _EncoderPreprocessing(**read_json(folder / _PREPROCESSING))
        self.has_plain_preprocessing = self._preprocessing == plain
        config.num_hidden_layers = settings.ssl_layers or config.num_hidden_layers
        self.parts = (_Whisper if config.model_type == "whisper" else _Wav2vec)(folder, config)
        has_last_norm = self._preprocessing.last_norm and settings.ssl_final_norm
        self._last_norm = self.parts.last_norm if has_last_norm else nn.Identity()
        max_length = self.parts.extractor.n_samples if self.parts.extractor else 0
        self.input = EncoderInput(self._preprocessing.rate, self._preprocessing.normalise, max_length)
        self._settings = settings
        self._device = choose_device(device)
        self._precision = precision
        self._published_names = set(self.parts.model.to(self._device).state_dict())
        self.batcher = Batcher(self._encode, self._device.type, has_encoder=True)
        self._frozen = config.num_hidden_layers - settings.ssl_tuned_layers
        if settings.ssl_tuned_stem and self._frozen:
            raise SpoofkitError(
                f"--ssl-tuned-stem needs all the layers tuned. Give --ssl-tuned-layers={config.num_hidden_layers}."
            )
        kept = config.num_hidden_layers + 1 - settings.ssl_first_layer  # layer 0 is the transformer's input
        self.layers: int = 1 if settings.ssl_average_layers else kept

    @cached_property
    def frozen(self) -> Encoder | None:
        """The stem and the layers that the network does not tune."""
        settings = self._settings
        if settings.ssl_tuned_stem:
            return None
        last_norm = nn.Identity() if settings.ssl_tuned_layers else self._last_norm
        kept = self._frozen + 1 - min(settings.ssl_first_layer, self._frozen)
        width = self.parts.model.config.hidden_size
        layers = self.parts.layers[: self._frozen]
        return Encoder(self.parts.stem, layers, last_norm, width, kept, settings.ssl_average_layers).eval()

    def _encode(self, inputs: list[np.ndarray]) -> list[np.ndarray]:
        """Turn each waveform, (samples, 1), into features, (frames, layers · width)."""
        stem_inputs = list(map(self.parts.stem_input, inputs))
        if not self.frozen:
            return stem_inputs
        precision = scoring_precision(self._device, self._precision, is_encoder=True)
        with explaining_memory_errors(), torch.inference_mode(), precision:
            encoded = [features[0].T for features in self.frozen.encode_each(inputs_on(self._device, stem_inputs))]
            joined = torch.cat(encoded).cpu().float()
        return [matrix.numpy() for matrix in joined.split(list(map(len, encoded)))]

    def tuned_layers(self) -> Encoder | None:
        """Return the layers that the front end leaves to the network. They are the encoder's own, and no copy."""
        if not self._settings.ssl_tuned_layers:
            return None
        parts = self.parts
        layers = list(parts.layers[self._frozen :])
        if positions := getattr(getattr(parts.layers[0], "attention", None), "rel_attn_embed", None):
            layers[0].attention.rel_attn_embed = copy.deepcopy(positions)  # WavLM's frozen layers keep their own
        stem = parts.stem if self._settings.ssl_tuned_stem else None
        return Encoder(stem, layers, self._last_norm, parts.model.config.hidden_size, self.layers).requires_grad_()

    def export(self, folder: Path) -> None:
        with quiet_transformers(), explaining_full_disk(folder):
            weights = {
                name: value for name, value in self.parts.model.state_dict().items() if name in self._published_names
            }
            self.parts.model.save_pretrained(folder, state_dict=weights, save_original_format=False)
        write_json(folder / _PREPROCESSING, self._preprocessing._asdict())
