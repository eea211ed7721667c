"""A pretrained speech encoder as a front end, and its top layers as a part of a network that is trained."""

import copy
import inspect
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from spoofkit.base._errors import SpoofkitError
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.nnet._devices import choose_device

_WAV2VEC_TYPES = ("wav2vec2", "wavlm", "hubert")  # XLS-R is a wav2vec2
_RATE = 16000


def _states(layers: Sequence[nn.Module] | nn.ModuleList, hidden: Tensor) -> Iterator[Tensor]:
    """The output of each layer in turn."""
    carried: dict[str, Tensor] = {}
    for layer in layers:
        output = layer(hidden, attention_mask=None, **carried)
        hidden, *further = output if isinstance(output, tuple) else (output,)
        if "position_bias" in inspect.signature(layer.forward).parameters:
            carried = {"position_bias": further[0]}  # WavLM's first layer works it out for all
        yield hidden


class _Wav2vec:
    def __init__(self, source: str, config: Any) -> None:
        from transformers import AutoModel

        self.model = AutoModel.from_pretrained(source, config=config, use_safetensors=True, dtype=torch.float32)
        self.layers = self.model.encoder.layers
        self.last_norm = self.model.encoder.layer_norm if config.do_stable_layer_norm else nn.Identity()

    def inputs(self, samples: np.ndarray) -> Iterator[Tensor]:
        """What the first transformer layer takes."""
        standardised = (samples - samples.mean()) / np.sqrt(samples.var() + 1e-7)
        model, encoder = self.model, self.model.encoder
        waveform = torch.as_tensor(standardised[None], dtype=torch.float32, device=model.device)
        projected = model.feature_projection(model.feature_extractor(waveform).transpose(1, 2))
        hidden = projected[0] if isinstance(projected, tuple) else projected
        hidden = hidden + encoder.pos_conv_embed(hidden)
        yield hidden if model.config.do_stable_layer_norm else encoder.layer_norm(hidden)


class _Whisper:
    """transformers' own forward pass insists on 30 s, which for a short utterance is ten times the work."""

    def __init__(self, source: str, config: Any) -> None:
        from transformers import WhisperFeatureExtractor
        from transformers.models.whisper.modeling_whisper import WhisperEncoder

        self.model, report = WhisperEncoder.from_pretrained(
            source,
            config=config,
            use_safetensors=True,
            dtype=torch.float32,
            key_mapping={r"^(model\.)?encoder\.": ""},
            output_loading_info=True,
        )
        if report["missing_keys"]:
            raise ValueError(f"it lacks the weights {sorted(report['missing_keys'])[0]}")
        self.layers, self.last_norm = self.model.layers, nn.Identity()
        self._log_mel = WhisperFeatureExtractor(feature_size=config.num_mel_bins)

    def inputs(self, samples: np.ndarray) -> Iterator[Tensor]:
        """Its positions end at 30 s, so what is longer comes in equal pieces."""
        model = self.model
        for piece in np.array_split(samples, -(-len(samples) // self._log_mel.n_samples)):
            log_mel = self._log_mel(piece, sampling_rate=_RATE, padding="longest", return_tensors="pt").input_features
            hidden = functional.gelu(model.conv2(functional.gelu(model.conv1(log_mel.to(model.device))))).transpose(
                1, 2
            )
            yield hidden + model.embed_positions.weight[: hidden.shape[1]]


class TunedLayers(nn.Module):
    """Takes and gives batch × (layers · hidden size) × frames: the front end's layers, and those after them."""

    def __init__(self, layers: list[nn.Module], last_norm: nn.Module, size: int, kept: int) -> None:
        super().__init__()
        self.layers, self.last_norm = nn.ModuleList(layers), last_norm
        self._size, self._kept, self.rows = size, kept, size * kept

    def forward(self, features: Tensor) -> Tensor:
        frozen = features.transpose(1, 2).split(self._size, dim=2)
        *lower, top = (*frozen, *_states(self.layers, frozen[-1]))[-self._kept :]
        return torch.cat([*lower, self.last_norm(top)], dim=2).transpose(1, 2)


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
            if config.model_type not in (*_WAV2VEC_TYPES, "whisper"):
                raise ValueError(f"it is a {config.model_type} model")
            if max(settings.ssl_layers, settings.ssl_first_layer, settings.ssl_tuned_layers) > config.num_hidden_layers:
                raise ValueError(f"it has only {config.num_hidden_layers} layers")
            config.num_hidden_layers = settings.ssl_layers or config.num_hidden_layers
            self._parts = (_Whisper if config.model_type == "whisper" else _Wav2vec)(source, config)
        except (OSError, ValueError) as error:
            raise SpoofkitError(
                f"cannot load the self-supervised model {source}: {str(error).splitlines()[0]}. Give --ssl-model the "
                "name or folder of a wav2vec 2.0, WavLM, XLS-R or Whisper model with safetensors weights."
            ) from error
        self._settings = settings
        self._parts.model.eval().to(choose_device(device))
        self._frozen = config.num_hidden_layers - settings.ssl_tuned_layers
        self.layers: int = config.num_hidden_layers + 1 - settings.ssl_first_layer  # layer 0 is the transformer's input

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """Frames × (layers · hidden size)."""
        settings = self._settings
        if settings.low_freq or settings.top < settings.sample_frequency / 2:
            frequencies = np.fft.rfftfreq(len(samples), 1 / settings.sample_frequency)
            inside = (frequencies >= settings.low_freq) & (frequencies <= settings.top)
            samples = np.fft.irfft(np.fft.rfft(samples) * inside, len(samples))
        with torch.inference_mode():
            return np.concatenate([self._frozen_layers(hidden) for hidden in self._parts.inputs(samples)])

    def _frozen_layers(self, hidden: Tensor) -> np.ndarray:
        states = [hidden, *_states(self._parts.layers[: self._frozen], hidden)]
        if not self._settings.ssl_tuned_layers:
            states[-1] = self._parts.last_norm(states[-1])
        return torch.cat(states[min(self._settings.ssl_first_layer, self._frozen) :], dim=2)[0].cpu().numpy()

    def tuned_layers(self) -> TunedLayers | None:
        """A copy of the layers that the front end leaves to the network, with their pretrained weights."""
        if not self._settings.ssl_tuned_layers:
            return None
        parts = self._parts
        layers = copy.deepcopy(list(parts.layers[self._frozen :]))
        if positions := getattr(getattr(parts.layers[0], "attention", None), "rel_attn_embed", None):
            layers[0].attention.rel_attn_embed = copy.deepcopy(positions)
        tuned = TunedLayers(layers, copy.deepcopy(parts.last_norm), parts.model.config.hidden_size, self.layers)
        return tuned.cpu().requires_grad_()

    def export(self, folder: Path) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        self._parts.model.save_pretrained(folder, save_original_format=False)
