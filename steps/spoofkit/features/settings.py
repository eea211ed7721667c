"""Options of the front ends."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import option
from spoofkit.base.plugins import check_choice, is_plugin_file
from spoofkit.features.table import FRONT_ENDS, FrontEndSpec

BLOCK_SECONDS = 30  # audio of twice this length or more is analysed in blocks, to bound memory


@dataclass(frozen=True)
class FeatureSettings:
    HEADINGS = {
        "feature_type": "The front end",
        "frame_length": "Its analysis",
        "ssl_model": "A pretrained encoder as the front end",
        "delta_order": "After the analysis",
    }

    feature_type: str = option(
        "cqcc", f"the analysis: {', '.join(FRONT_ENDS)}, or your own .py file; spectrogram and mfcc are Kaldi's"
    )
    sample_frequency: int = option(16000, "audio is resampled to this rate, in Hz", least=4000, most=96000)
    trim_silence: bool = option(False, "cut off the ends that are 30 dB below the loudest 10 ms, before the analysis")
    speech_only: bool = option(
        False, "trim by energy (not by a VAD) and normalise the level, so that padding and gain cannot count"
    )
    normalise_level: bool = option(False, "bring the speech to one level, and cut nothing, so that times are kept")
    low_freq: float = option(0.0, "bottom of the analysed band, in Hz", least=0)
    high_freq: float = option(0.0, "top of the band; 0 or less is an offset from half the rate")
    band_pass: bool = option(False, "filter the audio to that band first, so that nothing outside it can count")
    frame_length: float = option(25.0, "window length in ms (not cqcc, cqt or ssl)", least=1, most=1000)
    frame_shift: float = option(10.0, "hop in ms (not cqcc, cqt or ssl)", least=0.25)
    fft_size: int = option(0, "0 is the next power of two above the window", least=0)
    window_type: str = option(
        "hamming", "the window", choices=("hamming", "hanning", "povey", "blackman", "rectangular")
    )
    preemphasis_coefficient: float = option(0.0, "pre-emphasis", least=0, most=1)
    snip_edges: bool = option(True, "mfcc, spectrogram: keep only the frames that fit wholly")
    pad_last_frame: bool = option(True, "lfcc, fft, lpcc: fill the last frame with zeros instead of dropping it")
    num_filters: int = option(20, "lfcc, mfcc: triangular filters", least=2)
    snap_filters: bool = option(False, "lfcc: round filter edges to bins, as the 2021 Python baseline does")
    num_ceps: int = option(30, "static cepstra; for lpcc also the order of prediction", least=1)
    use_energy: bool = option(False, "cqcc, mfcc: put the log energy in the place of c0")
    bins_per_octave: int = option(96, "cqcc, cqt: bands per octave", least=1)
    cqt_min_freq: float = option(15.625, "cqcc, cqt: the lowest band, in Hz", least=1)
    normalise_spectrum: bool = option(False, "cqcc: normalise each band of the log CQT before the cepstrum")
    dynamic_range: float = option(0.0, "fft, cqt: floor the power this many dB below its mean, and make that mean 0 dB")
    fine_ripple: bool = option(False, "channel: also measure the ripple and the echoes with a window twice as long")
    ssl_model: str = option(
        "facebook/wav2vec2-base-960h", "ssl: a wav2vec 2.0, WavLM, XLS-R or Whisper model, by name or folder"
    )
    ssl_layers: int = option(0, "ssl: transformer layers to run; 0 is all", least=0)
    ssl_first_layer: int = option(0, "ssl: the first layer that is kept; 0 is the transformer's input", least=0)
    ssl_tuned_layers: int = option(0, "ssl: how many of those layers, from the top, the network fine-tunes", least=0)
    ssl_tuned_stem: bool = option(False, "ssl: with all the layers, fine-tune the convolutions before them too")
    ssl_final_norm: bool = option(True, "ssl: the top layer's output passes the encoder's final norm, if it has one")
    ssl_average_layers: bool = option(False, "ssl: keep the mean of the layers, and not each beside the other")
    ssl_cepstra: int = option(
        0, "ssl: put this many LFCCs, and how fast they move, beside that mean", least=0, most=128
    )
    delta_order: int = option(0, "how many orders of deltas to append", least=0, most=2)
    delta_window: int = option(2, "half-width of the deltas", least=1)
    delta_divisor: float = option(0.0, "0 is the regression's own: twice the sum of squares", least=0)
    cmvn: str = option("none", "remove each column's mean", choices=("none", "utterance", "sliding"))
    cmn_window: int = option(300, "frames in the centred sliding window", least=2)
    norm_vars: bool = option(False, "also scale each column to unit variance")
    splice: int = option(0, "frames to splice on at each side", least=0)
    subsample: int = option(1, "keep every Nth frame", least=1)
    pool_time: bool = option(False, "statistics pooling: one vector of each dimension's mean and standard deviation")
    pooled_cepstra: int = option(0, "with --pool-time: also pool this many LFCCs and their deltas", least=0, most=128)
    front_end_options: str = option("", "those of your own file, as they are stored; give each by its own name")

    def __post_init__(self) -> None:
        check_choice("feature-type", self.feature_type, FRONT_ENDS)
        needs_audio = self.speech_only or self.trim_silence or self.band_pass or self.pooled_cepstra
        if self.spec.is_external and (needs_audio or self.normalise_level):
            raise SpoofkitError(
                "external features cannot take --speech-only, --trim-silence, --normalise-level, --band-pass or "
                "--pooled-cepstra, which work on the audio. Set them back."
            )
        if self.pooled_cepstra and (not self.pool_time or self.pooled_cepstra < 2):
            raise SpoofkitError("--pooled-cepstra needs --pool-time, and at least 2 cepstra. Set it to 0 for none.")
        if not self.low_freq < self.high_freq_hz <= self.sample_frequency / 2:
            raise SpoofkitError(
                f"the band {self.low_freq:g} to {self.high_freq_hz:g} Hz is empty or passes half the sample rate. "
                "Check --low-freq and --high-freq."
            )
        if self.spec.has_filterbank and self.num_ceps > self.num_filters:
            raise SpoofkitError(f"--num-ceps={self.num_ceps} needs at least as many --num-filters.")
        if 0 < self.fft_size < self.window_samples:
            raise SpoofkitError(f"--fft-size={self.fft_size} is shorter than the window. Raise it, or set it to 0.")
        if 0 < self.ssl_layers < max(self.ssl_first_layer, self.ssl_tuned_layers):
            raise SpoofkitError("--ssl-first-layer and --ssl-tuned-layers cannot exceed --ssl-layers. Lower them.")
        if self.ssl_tuned_stem and not self.ssl_tuned_layers:
            raise SpoofkitError("--ssl-tuned-stem needs --ssl-tuned-layers. Give it the number of the layers.")
        if self.ssl_cepstra and (self.ssl_cepstra < 2 or self.pooled_cepstra or not self.ssl_average_layers):
            raise SpoofkitError(
                "--ssl-cepstra needs --ssl-average-layers and at least 2 cepstra, and no --pooled-cepstra. Set it to 0."
            )
        if self.ssl_average_layers and self.ssl_tuned_layers:
            raise SpoofkitError(
                "layers that are fine-tuned cannot be averaged. Give --ssl-average-layers=false and --ssl-cepstra=0."
            )
        is_changed = self.pool_time or self.delta_order or self.splice or self.subsample > 1 or self.cmvn != "none"
        if self.ssl_tuned_layers and (is_changed or not self.spec.has_encoder):
            raise SpoofkitError(
                "--ssl-tuned-layers needs an encoder's frames as they are. Use --feature-type=ssl without --pool-time, "
                "--delta-order, --splice, --subsample and --cmvn."
            )

    @property
    def spec(self) -> FrontEndSpec:
        return FRONT_ENDS.get(self.feature_type, FrontEndSpec())

    def with_digest(self) -> "FeatureSettings":
        """With a digest in the place of the path of a user's file, so that a copy of it is the same front end."""
        if not is_plugin_file(self.feature_type) or not (path := Path(self.feature_type)).is_file():
            return self
        return replace(self, feature_type=f"{hashlib.sha256(path.read_bytes()).hexdigest()}.py")

    @property
    def high_freq_hz(self) -> float:
        return self.high_freq if self.high_freq > 0 else self.sample_frequency / 2 + self.high_freq

    @property
    def window_samples(self) -> int:
        return int(self.sample_frequency * self.frame_length / 1000)

    @property
    def hop_samples(self) -> int:
        return int(self.sample_frequency * self.frame_shift / 1000)

    @property
    def transform_size(self) -> int:
        return self.fft_size or 1 << (self.window_samples - 1).bit_length()
