"""A pretrained speech encoder as a front end, and its top layers as a part of a network that is trained."""

import copy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import explaining_full_disk, read_json, write_json
from spoofkit.features.settings import FeatureSettings
from spoofkit.nnet.devices import choose_device
from spoofkit.nnet.encoders.files import encoder_folder
from spoofkit.nnet.encoders.hf_models import load_pretrained, quiet_transformers, read_config, read_extractor
from spoofkit.nnet.encoders.inputs import EncoderInput
from spoofkit.nnet.encoders.layers import TunedLayers, Wav2vecStem, layer_outputs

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

    def stem_input(self, samples: np.ndarray) -> Tensor:
        return torch.as_tensor(samples[None, None], dtype=torch.float32)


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

    def stem_input(self, samples: np.ndarray) -> Tensor:
        return self.extractor(samples, sampling_rate=_RATE, padding="longest", return_tensors="pt").input_features


class SslEncoder:
    def __init__(self, settings: FeatureSettings, device: str, stored: Path | None = None) -> None:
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
        self.parts.model.to(choose_device(device))
        self._frozen = config.num_hidden_layers - settings.ssl_tuned_layers
        if settings.ssl_tuned_stem and self._frozen:
            raise SpoofkitError(
                f"--ssl-tuned-stem needs all the layers tuned. Give --ssl-tuned-layers={config.num_hidden_layers}."
            )
        self.layers: int = config.num_hidden_layers + 1 - settings.ssl_first_layer  # layer 0 is the transformer's input

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """Encode samples, (samples,), as (frames, layers · hidden size)."""
        device = self.parts.model.device
        with torch.inference_mode():
            inputs = (self.parts.stem_input(piece).to(device) for piece in self.input.pieces(samples, self._settings))
            return np.concatenate([self.frozen_part(piece)[0].cpu().numpy() for piece in inputs])

    def frozen_part(self, inputs: Tensor) -> Tensor:
        """Turn what the stem takes into features, (batch, frames, layers · width)."""
        if self._settings.ssl_tuned_stem:
            return inputs.transpose(1, 2)
        hidden = self.parts.stem(inputs)
        states = [hidden, *layer_outputs(self.parts.layers[: self._frozen], hidden)]
        if not self._settings.ssl_tuned_layers:
            states[-1] = self._last_norm(states[-1])
        return torch.cat(states[min(self._settings.ssl_first_layer, self._frozen) :], dim=2)

    def tuned_layers(self) -> TunedLayers | None:
        """A copy of the layers that the front end leaves to the network, with their pretrained weights."""
        if not self._settings.ssl_tuned_layers:
            return None
        parts = self.parts
        layers = copy.deepcopy(list(parts.layers[self._frozen :]))
        if positions := getattr(getattr(parts.layers[0], "attention", None), "rel_attn_embed", None):
            layers[0].attention.rel_attn_embed = copy.deepcopy(positions)
        stem = copy.deepcopy(parts.stem) if self._settings.ssl_tuned_stem else None
        tuned = TunedLayers(stem, layers, copy.deepcopy(self._last_norm), parts.model.config.hidden_size, self.layers)
        return tuned.cpu().requires_grad_()

    def export(self, folder: Path) -> None:
        with quiet_transformers(), explaining_full_disk(folder):
            self.parts.model.save_pretrained(folder, save_original_format=False)
        write_json(folder / _PREPROCESSING, self._preprocessing._asdict())
