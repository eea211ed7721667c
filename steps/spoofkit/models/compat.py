"""What the model directories of earlier releases need. A model is written in the first format that describes it."""

from collections.abc import Iterable, Mapping, Sequence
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
OPTIONS_AFTER_FORMAT_2 = {
    "augment",
    "label-counts",
    "nes2net-se-ratio",
    "per",
    "sls-frames",
    "sls-hidden",
    "ssl-final-norm",
    "wav2vec-channels",
    "wav2vec-conv-bias",
    "wav2vec-feed-forward",
    "wav2vec-layers",
    "wav2vec-normalise",
    "wav2vec-states",
    "wav2vec-style",
    "wav2vec-width",
}
_ARCHITECTURES_AFTER_FORMAT_2 = ("spectra_aasist", "ssl_conformer", "ssl_mean", "ssl_nes2net", "ssl_sls")
_CHOICES = {
    "backend": "gmm ivector svm nnet fusion",
    "feature-type": "cqcc cqt lfcc mfcc spectrogram fft lpcc channel waveform ssl",
    "architecture": "aasist afn cnn_rnn frame_dnn frame_resnet lcnn resnet18 spectral_cnn ssl_head tdnn",
    "loss": "cross_entropy one_class",
    "method": "logistic weighted average",
    "schedule": "constant plateau step cosine annealed",
    "best-by": "output scorer",
}


# Format 1's stamps and checkpoints hold checksums of a config's text, so each of these options of a network keeps its
# place in it: right after the option that it maps to.
_FOLLOWS = {
    "activation-norm": "activation",
    "input-layers": "dropout",
    "context": "dropout",
    "squeeze-excitation": "dropout",
    "rnn-axis": "dropout",
    "geometry": "dropout",
    "attention-residual": "dropout",
    "attention": "dropout",
}


def in_format_1_order(network_options: Iterable[str]) -> list[str]:
    """Sort the names of a network's options as format 1 listed them."""
    names = [name for name in network_options if name not in _FOLLOWS]
    for name, previous in _FOLLOWS.items():
        names.insert(names.index(previous) + 1, name)
    return names


def in_format_1(settings: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return the settings without our later options, or None if format 1 cannot describe them.

    `defaults` has the default of each of our options.
    """
    later_options = {name for name in defaults if name not in OPTIONS_OF_FORMAT_1}
    if any(settings[name] != defaults[name] for name in later_options) or settings.get("epochs") == 0:
        return None
    for name in _CHOICES.keys() & settings.keys():
        choice = str(settings[name])
        is_users_network = name == "architecture" and choice.endswith(".py")
        if choice not in _CHOICES[name].split() and not is_users_network:
            return None
    return {name: value for name, value in settings.items() if name not in later_options}


def in_format_2(settings: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any] | None:
    """As `in_format_1`, for format 2."""
    later_options = OPTIONS_AFTER_FORMAT_2 & defaults.keys()
    if any(settings[name] != defaults[name] for name in later_options):
        return None
    if settings.get("architecture") in _ARCHITECTURES_AFTER_FORMAT_2:
        return None
    return {name: value for name, value in settings.items() if name not in later_options}


def stand_in_fusion(member_thresholds: Sequence[float]) -> dict[str, Any]:
    """Return the `fusion` entry of model.json for a kind of model that is no linear fusion.

    Earlier readers want one for all but a single model. An AND fusion stores its thresholds there as the means, and
    external scores, which have no members, are stored as a fusion of one score file.
    """
    means = list(member_thresholds) or [0.0]
    ones = [1.0] * len(means)
    return {"means": means, "deviations": ones, "weights": ones, "bias": 0.0}


def doubts_of_format_2(adaptation_record: Mapping[str, Any]) -> dict[str, str]:
    """Return the doubts of a model that an earlier release adapted, which recorded its shortcuts and no more."""
    if "doubts" in adaptation_record or not adaptation_record.get("shortcuts"):
        return {}
    cue = adaptation_record["shortcuts"][0]["cue"]
    return {"shortcut": f"the {cue} alone told apart the classes that it was adapted on. Adapt it again."}
