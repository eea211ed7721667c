"""Silero's voice activity network, in NumPy, so that it runs on every platform.

    64 + 512 samples → 4 spectra of 129 bins → 128 × 4 → 64 × 2 → 64 × 1 → 128 → LSTM (128) → 1

Only the LSTM goes frame by frame. The layers before it take all the frames of a block at once.
"""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spoofkit.base.tensors import Arrays, load_arrays

FRAME = 512  # samples at 16 kHz
_CONTEXT = 64  # samples of the frame before
_FFT_SIZE = 256
_STRIDES = (1, 2, 2, 1)  # of the convolutions
_HIDDEN_SIZE = 128


@cache
def _weights() -> Arrays:
    return load_arrays(Path(__file__).with_name("silero") / "silero_vad.safetensors")[0]


def _sigmoid(values: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * values)


def magnitude_spectra(frames: np.ndarray) -> np.ndarray:
    """Return (..., bins) for float32 (..., samples). Without a `norm`, NumPy takes five times as long."""
    return np.abs(np.fft.rfft(frames, norm="forward")) * frames.shape[-1]


@cache
def _kernels(layer: int) -> np.ndarray:
    """Return a convolution as a matrix, (taps · channels, outputs)."""
    kernels = _weights()[f"encoder.{layer}.reparam_conv.weight"]  # (outputs, channels, taps)
    return kernels.T.reshape(-1, len(kernels))


def _encode(frames: np.ndarray) -> np.ndarray:
    """Turn frames with their context, (frames, 576), into the LSTM's inputs, (frames, 128)."""
    padded = np.pad(frames, ((0, 0), (0, _CONTEXT)), mode="reflect")
    windows = sliding_window_view(padded, _FFT_SIZE, axis=1)[:, :: _FFT_SIZE // 2]
    periodic_hann = np.hanning(_FFT_SIZE + 1)[:-1].astype(np.float32)
    maps = magnitude_spectra(windows * periodic_hann)  # (frames, time, channels)
    for layer, stride in enumerate(_STRIDES):
        padded = np.pad(maps, ((0, 0), (1, 1), (0, 0)))
        patches = np.concatenate([padded[:, tap : tap + maps.shape[1] : stride] for tap in range(3)], axis=2)
        outputs = patches.reshape(-1, patches.shape[2]) @ _kernels(layer)
        outputs += _weights()[f"encoder.{layer}.reparam_conv.bias"]
        maps = np.maximum(outputs, 0).reshape(*patches.shape[:2], -1)
    return maps[:, 0]


class VadNetwork:
    """It keeps the state of one recording, whose blocks must come in order."""

    def __init__(self) -> None:
        self._context = np.zeros(_CONTEXT, np.float32)
        self._hidden = np.zeros(_HIDDEN_SIZE, np.float32)
        self._cell = np.zeros(_HIDDEN_SIZE, np.float32)

    def speech_probabilities(self, samples: np.ndarray) -> np.ndarray:
        """Return the probability of speech, (frames,), for float32 samples that fill whole frames."""
        if not len(samples):
            return np.zeros(0, np.float32)
        weights = _weights()
        with_context = np.concatenate([self._context, samples])
        self._context = with_context[-_CONTEXT:]
        encoded = _encode(sliding_window_view(with_context, _CONTEXT + FRAME)[::FRAME])

        bias = weights["decoder.rnn.bias_ih"] + weights["decoder.rnn.bias_hh"]
        from_inputs = encoded @ weights["decoder.rnn.weight_ih"].T + bias
        outputs = np.empty_like(encoded)
        for frame, from_input in enumerate(from_inputs):
            gates = (from_input + weights["decoder.rnn.weight_hh"] @ self._hidden).reshape(4, _HIDDEN_SIZE)
            input_gate, forget_gate, _, output_gate = _sigmoid(gates)
            self._cell = forget_gate * self._cell + input_gate * np.tanh(gates[2])
            self._hidden = output_gate * np.tanh(self._cell)
            outputs[frame] = self._hidden
        logits = np.maximum(outputs, 0) @ weights["decoder.decoder.2.weight"].ravel()
        return _sigmoid(logits + weights["decoder.decoder.2.bias"])
