"""What the readers of format 1 understand. A model that needs no more than this is still written in that format."""

from collections.abc import Mapping
from typing import Any

_NAMES = """
activation activation-norm amsgrad architecture attack-type attention attention-residual augment-codec
augment-convolutive augment-freq-mask augment-impulsive augment-noise-floor augment-rawboost augment-replay
augment-reverb augment-stationary augment-time-mask augment-trim average-best average-improved backend balanced
base batch-size best-by bins-per-octave bonafide-weight centre classifier cmn-window cmvn context
coupled-weight-decay cqt-min-freq delta-divisor delta-order delta-window dropout dynamic-range
encoder-learning-rate epoch-of epochs feature-type features fft-size fine-ripple frame-length frame-shift frames
full-iters geometry halve-every high-freq init-from input-layers input-stride ivector-dim ivector-iters kernel
kernel-gamma learning-rate least-rejected long-input loss low-freq members method most-vectors norm-vars
normalise-spectrum num-ceps num-components num-filters num-iters pad-last-frame patience pool-time
pooled-cepstra precision preemphasis-coefficient prior random-crops raw-scores regularisation ridge rnn-axis
sample-frequency schedule scorer seed size snap-filters snip-edges speech-only splice squeeze-excitation
ssl-first-layer ssl-layers ssl-model ssl-tuned-layers standardise-input subsample svm-cost trim-silence
use-energy variance-floor variant varied-copies varied-rooms weight-decay width window-overlap window-type
"""
OPTIONS_OF_FORMAT_1 = set(_NAMES.split())
_CHOICES = {
    "backend": "gmm ivector svm nnet fusion",
    "feature-type": "cqcc cqt lfcc mfcc spectrogram fft lpcc channel waveform ssl",
    "architecture": "aasist afn cnn_rnn frame_dnn frame_resnet lcnn resnet18 spectral_cnn ssl_head tdnn",
    "loss": "cross_entropy one_class",
    "method": "logistic weighted average",
    "schedule": "constant plateau step cosine annealed",
    "best-by": "output scorer",
}


def in_format_1(settings: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any] | None:
    """The settings without our later options; None if one of those is in use. `defaults` are those of our options."""
    later = {name for name in defaults if name not in OPTIONS_OF_FORMAT_1}
    chosen = ((name, str(settings[name]), known.split()) for name, known in _CHOICES.items() if name in settings)
    if any(settings[name] != defaults[name] for name in later) or settings.get("epochs") == 0:
        return None
    if not all(
        choice in known or (name == "architecture" and choice.endswith(".py")) for name, choice, known in chosen
    ):
        return None
    return {name: value for name, value in settings.items() if name not in later}
