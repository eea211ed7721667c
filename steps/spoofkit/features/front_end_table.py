"""The analyses. Their code is named, not imported, so that planning does not wait for NumPy."""

from typing import NamedTuple


class FrontEndSpec(NamedTuple):
    code: str = ""  # a function from samples and the settings to features, (frames, feat_dim)
    has_kaldi_edges: bool = False  # its deltas treat the first and last frames as Kaldi's do
    longest_seconds: float = 10.0  # of the speech in an utterance that it is trained on; see --speech-only
    has_encoder: bool = False  # a pretrained encoder, which needs torch, takes the place of `code`
    is_external: bool = False  # the features were made by another program
    frame_rate: float = 0.0  # in Hz, where it cannot be measured without more than NumPy
    has_filterbank: bool = False  # its cepstra come from --num-filters filters
    is_spectrum: bool = False  # each dimension is an FFT bin
    has_top_bin: bool = True  # such a spectrum includes the bin at --high-freq


EXTERNAL = "external"
FRONT_ENDS = {
    "cqcc": FrontEndSpec("spoofkit.features.cqcc:cqcc"),
    "cqt": FrontEndSpec("spoofkit.features.cqcc:log_cqt"),
    "lfcc": FrontEndSpec("spoofkit.features.lfcc:lfcc", has_filterbank=True),
    "mfcc": FrontEndSpec("spoofkit.features.kaldi_features:mfcc", has_kaldi_edges=True, has_filterbank=True),
    "spectrogram": FrontEndSpec("spoofkit.features.kaldi_features:spectrogram", has_kaldi_edges=True, is_spectrum=True),
    "fft": FrontEndSpec("spoofkit.features.frames:log_spectrum", is_spectrum=True, has_top_bin=False),
    "lpcc": FrontEndSpec("spoofkit.features.lpcc:lpcc"),
    "scaled_spectrogram": FrontEndSpec("spoofkit.features.pretrained_front_ends:scaled_spectrogram", is_spectrum=True),
    "centred_lfcc": FrontEndSpec("spoofkit.features.pretrained_front_ends:centred_lfcc", has_filterbank=True),
    "channel": FrontEndSpec("spoofkit.features.channel:channel", longest_seconds=5.0),
    "waveform": FrontEndSpec("spoofkit.features.frames:waveform"),
    "ssl": FrontEndSpec(has_encoder=True, frame_rate=50.0),
    EXTERNAL: FrontEndSpec(is_external=True, frame_rate=100.0),
}
