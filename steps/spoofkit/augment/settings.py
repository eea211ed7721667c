"""Options for augmentation."""

from dataclasses import dataclass

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import option

STRESS_SET = "eval_stress"
TRIMMED_SET = "eval_trimmed"
# The two changes that the report treats apart.
UNCHANGED = "unchanged"
TELEPHONE = "telephone"
NOISE_RIR_OPTIONS = ("noise-dir", "rir-dir")
STRESS_CHANGES = 10  # the length of `chains.STRESS_TEST`, for which planning would have to import NumPy


def _chance(what: str) -> float:
    return option(0.0, f"chance, in training, of {what}", least=0, most=1)


@dataclass(frozen=True)
class NoiseRirSettings:
    """For a network's training, and for the augmented copies of any system."""

    HEADINGS = {"noise_dir": "Recorded noise and rooms"}

    noise_dir: str = option("", "recorded noise: MUSAN, RIRS_NOISES, any folder of audio, or a wav.scp")
    rir_dir: str = option("", "recorded room responses: RIRS_NOISES, any folder of them, or a wav.scp")
    noise_snr_min: float | None = option(None, "the lowest ratio of the signal to the noise: 5 dB, and 15 in copies")
    noise_snr_max: float | None = option(None, "the highest: 20 dB, and 50 in copies")

    def __post_init__(self) -> None:
        low = self.noise_snr_min
        high = self.noise_snr_max
        if low is not None and high is not None and low > high:
            raise SpoofkitError("--noise-snr-min is above --noise-snr-max. Swap them.")

    def snr_db(self, default: tuple[float, float]) -> tuple[float, float]:
        """Return the range of the SNR in dB. A default end gives way to one that the user has set."""
        low, high = default
        if self.noise_snr_max is not None:
            high = self.noise_snr_max
            low = min(low, high)
        if self.noise_snr_min is not None:
            low = self.noise_snr_min
            high = max(low, high)
        return low, high


@dataclass(frozen=True)
class AugmentSettings:
    HEADINGS = {"augment_replay": "Augmentation"}

    augment_replay: float = _chance("turning a bona fide utterance into a spoof by simulated replay")
    augment_splice: float = _chance("putting in pieces of other utterances, bona fide or spoofed alike")
    augment_reverb: float = _chance("reverberation, from --rir-dir or else simulated")
    augment_convolutive: float = _chance("convolutive noise: random filters over the signal and its powers")
    augment_impulsive: float = _chance("impulsive noise that depends on the signal")
    augment_stationary: float = _chance("coloured noise, 10 to 40 dB below the signal")
    augment_noise: float = _chance("additive noise, from --noise-dir or else from white to brown")
    augment_rawboost: float = _chance("RawBoost: convolutive noise, and then impulsive noise")
    augment_codec: float = _chance("a round trip through MP3, AAC, Opus, G.722 or mu-law")
    augment_trim: float = _chance("cutting off the silence at both ends, at a random threshold")
    augment_noise_floor: float = _chance("faint white noise, 50 to 70 dB below the signal")
    augment_time_mask: float = _chance("masking up to a fifth of the frames")
    augment_freq_mask: float = _chance("masking up to an eighth of the feature dimensions")

    augment: str = option("", "your own .py file, which changes each training utterance after the options above")

    def __post_init__(self) -> None:
        if self.augment and not self.augment.endswith(".py"):
            raise SpoofkitError(f"--augment names your own .py file, not {self.augment!r}. Ours are --augment-NAME.")

    @property
    def needs_audio(self) -> bool:
        return any(chance for name, chance in vars(self).items() if name.startswith("augment") and "_mask" not in name)


@dataclass(frozen=True)
class OfflineAugmentOptions(NoiseRirSettings):
    copies: int = option(1, "augmented copies of each utterance, beside the original", least=1)
    rooms: bool = option(False, "the copies also pass through rooms, equalisers and telephone codecs")
    telephone: bool = option(False, "each copy ends by crossing a narrow-band telephone line")
    stress_trials: int = option(0, "instead, make each change of the stress test to a sample of this size", least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stress_trials and self.telephone:
            raise SpoofkitError("the stress test has a telephone line of its own. Leave --telephone out.")
