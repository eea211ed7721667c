"""The analyses. Their code is named, not imported, so that planning does not wait for NumPy."""

from typing import NamedTuple


class FrontEndRow(NamedTuple):
    code: str  # a function from samples and the settings to frames × dimensions
    has_kaldi_edges: bool = False  # of its deltas
    longest_seconds: float = 10.0  # of the speech in an utterance that it is trained on; see --speech-only


EXTERNAL = "external"
FRONT_ENDS = {
    "cqcc": FrontEndRow("spoofkit.features._cqcc:cqcc"),
    "cqt": FrontEndRow("spoofkit.features._cqcc:log_cqt"),
    "lfcc": FrontEndRow("spoofkit.features._linear:lfcc"),
    "mfcc": FrontEndRow("spoofkit.features._kaldi:mfcc", has_kaldi_edges=True),
    "spectrogram": FrontEndRow("spoofkit.features._kaldi:spectrogram", has_kaldi_edges=True),
    "fft": FrontEndRow("spoofkit.features._linear:log_spectrum"),
    "lpcc": FrontEndRow("spoofkit.features._linear:lpcc"),
    "scaled_spectrogram": FrontEndRow("spoofkit.features._released:scaled_spectrogram"),
    "centred_lfcc": FrontEndRow("spoofkit.features._released:centred_lfcc"),
    "channel": FrontEndRow("spoofkit.features._channel:channel", longest_seconds=5.0),
    "waveform": FrontEndRow("spoofkit.features._frames:waveform"),
    "ssl": FrontEndRow(""),  # it needs torch, so the caller brings the encoder
    EXTERNAL: FrontEndRow(""),  # they were made elsewhere
}
