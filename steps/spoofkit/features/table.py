"""The analyses. Their code is named, not imported, so that planning does not wait for NumPy."""

from typing import NamedTuple


class FrontEndSpec(NamedTuple):
    code: str = ""  # a function from samples and the settings to features, (frames, feat_dim)
    options: str = ""  # of the analysis that it reads, with spaces between
    has_kaldi_edges: bool = False  # its deltas treat the first and last frames as Kaldi's do
    longest_seconds: float = 10.0  # of the speech in an utterance that it is trained on; see --speech-only
    has_encoder: bool = False  # a pretrained encoder, which needs torch, takes the place of `code`
    is_external: bool = False  # the features were made by another program
    frame_rate: float = 0.0  # in Hz, where it cannot be measured without more than NumPy
    has_filterbank: bool = False  # its cepstra come from --num-filters filters
    is_spectrum: bool = False  # each dimension is an FFT bin
    has_top_bin: bool = True  # such a spectrum includes the bin at --high-freq


EXTERNAL = "external"
_FRAMES = "frame-length frame-shift fft-size preemphasis-coefficient"
_PLAIN = f"{_FRAMES} window-type pad-last-frame"
_KALDI = f"{_FRAMES} window-type snip-edges"
_CEPSTRA = "num-filters num-ceps"
_CQT = "bins-per-octave cqt-min-freq dynamic-range"
_SSL = "ssl-model ssl-layers ssl-first-layer ssl-tuned-layers ssl-tuned-stem ssl-final-norm"
_SSL += " ssl-average-layers ssl-cepstra"
FRONT_ENDS = {
    "cqcc": FrontEndSpec("spoofkit.features.cqcc:cqcc", f"{_CQT} num-ceps use-energy normalise-spectrum"),
    "cqt": FrontEndSpec("spoofkit.features.cqcc:log_cqt", _CQT),
    "lfcc": FrontEndSpec("spoofkit.features.lfcc:lfcc", f"{_PLAIN} {_CEPSTRA} snap-filters", has_filterbank=True),
    "mfcc": FrontEndSpec(
        "spoofkit.features.kaldi:mfcc",
        f"{_KALDI} {_CEPSTRA} use-energy",
        has_kaldi_edges=True,
        has_filterbank=True,
    ),
    "spectrogram": FrontEndSpec("spoofkit.features.kaldi:spectrogram", _KALDI, has_kaldi_edges=True, is_spectrum=True),
    "fft": FrontEndSpec(
        "spoofkit.features.frames:log_spectrum", f"{_PLAIN} dynamic-range", is_spectrum=True, has_top_bin=False
    ),
    "lpcc": FrontEndSpec("spoofkit.features.lpcc:lpcc", _PLAIN.replace("fft-size", "num-ceps")),
    "scaled_spectrogram": FrontEndSpec(
        "spoofkit.features.pretrained:scaled_spectrogram", f"{_FRAMES} window-type", is_spectrum=True
    ),
    "centred_lfcc": FrontEndSpec(
        "spoofkit.features.pretrained:centred_lfcc", f"{_FRAMES} {_CEPSTRA}", has_filterbank=True
    ),
    "channel": FrontEndSpec(
        "spoofkit.features.channel:channel",
        "frame-length frame-shift fft-size window-type fine-ripple",
        longest_seconds=5.0,
    ),
    "waveform": FrontEndSpec("spoofkit.features.frames:waveform", "preemphasis-coefficient"),
    "ssl": FrontEndSpec(options=_SSL, has_encoder=True, frame_rate=50.0),
    EXTERNAL: FrontEndSpec(is_external=True, frame_rate=100.0),
}
ANALYSIS_OPTIONS = {option for spec in FRONT_ENDS.values() for option in spec.options.split()}
