"""The layers of a speech encoder as a part of a network.

They are run in a loop of our own, since the last of transformers' `hidden_states` differs between its versions.
"""

import inspect
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from spoofkit.nnet.settings import Wav2vecSettings

_FIRST_FRAME_SAMPLES = 400
_HOP_SAMPLES = 320
_NORMALISING_EPSILON = 1e-5  # fairseq's; transformers' feature extractor has 1e-7


def _layer_outputs(layers: nn.ModuleList, hidden: Tensor, is_frame: Tensor | None) -> Iterator[Tensor]:
    """Yield the output of each layer in turn, (batch, frames, width). `is_frame`, (batch, frames), marks no padding."""
    bias = None
    if is_frame is not None:
        bias = torch.zeros_like(is_frame, dtype=hidden.dtype).masked_fill(~is_frame, -torch.inf)[:, None, None]
    carried: dict[str, Tensor] = {}
    for layer in layers:
        is_wavlm = "position_bias" in inspect.signature(layer.forward).parameters
        output = layer(hidden, attention_mask=is_frame if is_wavlm else bias, **carried)
        hidden, *extras = output if isinstance(output, tuple) else (output,)
        if is_wavlm:
            carried = {"position_bias": extras[0]}  # its first layer works it out for all
        yield hidden


class Wav2vecStem(nn.Module):
    """From (batch, 1, samples) to the input of the first transformer layer, (batch, frames, width)."""

    def __init__(self, model: Any, normalises: bool = False) -> None:
        super().__init__()
        self.extractor = model.feature_extractor
        self.projection = model.feature_projection
        self.positions = model.encoder.pos_conv_embed
        self.norm = nn.Identity() if model.config.do_stable_layer_norm else model.encoder.layer_norm
        self._normalises = normalises

    def forward(self, waveform: Tensor) -> Tensor:
        samples = waveform[:, 0]
        if self._normalises:
            centred = samples - samples.mean(dim=1, keepdim=True)
            samples = centred / (centred.square().mean(dim=1, keepdim=True) + _NORMALISING_EPSILON).sqrt()
        projected = self.projection(self.extractor(samples).transpose(1, 2))
        hidden = projected[0] if isinstance(projected, tuple) else projected
        return self.norm(hidden + self.positions(hidden))


class Encoder(nn.Module):
    """Consecutive layers of a pretrained encoder, frozen or not. It is the only code that runs them.

    It takes the layers below, (batch, layers · width, frames), or with a `stem` what that takes, and gives the top
    `kept` states in that form, or with `averages` their mean.
    """

    def __init__(
        self,
        stem: nn.Module | None,
        layers: Iterable[nn.Module],
        last_norm: nn.Module,
        width: int,
        kept: int,
        averages: bool = False,
    ) -> None:
        super().__init__()
        self.stem = stem
        self.layers = nn.ModuleList(layers)
        self.last_norm = last_norm
        self.width = width
        self.kept = kept
        self.averages = averages
        self.feat_dim = width if averages else width * kept

    def _below(self, features: Tensor) -> Tensor:
        return self.stem(features) if self.stem else features.transpose(1, 2)

    def _through_layers(self, below: Tensor, is_frame: Tensor | None = None) -> Tensor:
        states = deque(below.split(self.width, dim=2), maxlen=self.kept)
        states.extend(_layer_outputs(self.layers, states[-1], is_frame))
        *lower, top = states
        kept = [*lower, self.last_norm(top)]
        return (torch.stack(kept).mean(dim=0) if self.averages else torch.cat(kept, dim=2)).transpose(1, 2)

    def forward(self, features: Tensor) -> Tensor:
        return self._through_layers(self._below(features))

    def encode_each(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        """Return what `forward` gives each input, (1, feat_dim, frames), though their lengths differ.

        The stem takes only equal lengths together, which keeps its group norm exact. The layers take all, under a mask.
        """
        runs = groupby(inputs, lambda features: features.shape[2])
        below = [row for _, alike in runs for row in self._below(torch.cat(list(alike)))]
        lengths = [len(row) for row in below]
        padded = nn.utils.rnn.pad_sequence(below, batch_first=True)
        is_frame = None
        if len(set(lengths)) > 1:
            is_frame = (torch.arange(max(lengths)) < torch.tensor(lengths)[:, None]).to(padded.device)
        encoded = self._through_layers(padded, is_frame)
        return [row[None, :, :length] for row, length in zip(encoded, lengths, strict=True)]


def samples_for(frames: int) -> int:
    """Return the fewest samples of which wav2vec 2.0 makes this many frames."""
    return _FIRST_FRAME_SAMPLES + _HOP_SAMPLES * (frames - 1)


def build_wav2vec(settings: Wav2vecSettings) -> Encoder:
    """Build a whole, untrained wav2vec 2.0 encoder, which takes (batch, 1, samples)."""
    from transformers import Wav2Vec2Config, Wav2Vec2Model

    is_large = settings.wav2vec_style == "large"
    config = Wav2Vec2Config(
        num_hidden_layers=settings.wav2vec_layers,
        hidden_size=settings.wav2vec_width,
        intermediate_size=settings.wav2vec_feed_forward,
        num_attention_heads=16 if is_large else 12,
        conv_dim=[settings.wav2vec_channels] * 7,
        conv_bias=settings.wav2vec_conv_bias,
        feat_extract_norm="layer" if is_large else "group",
        do_stable_layer_norm=is_large,
        hidden_dropout=0.0,
        activation_dropout=0.0,
        attention_dropout=0.0,
        mask_time_prob=0.0,
    )
    model = Wav2Vec2Model(config)
    # Weight normalisation would work out the kernel anew for every input.
    parametrize.remove_parametrizations(model.encoder.pos_conv_embed.conv, "weight")
    kept = {"last": 1, "layers": settings.wav2vec_layers, "all": settings.wav2vec_layers + 1}[settings.wav2vec_states]
    has_last_norm = is_large and settings.wav2vec_states != "layers"
    return Encoder(
        Wav2vecStem(model, settings.wav2vec_normalise),
        list(model.encoder.layers),
        model.encoder.layer_norm if has_last_norm else nn.Identity(),
        settings.wav2vec_width,
        kept,
    )
