"""The options that a system accepts and does not use. They are shared with other systems, so no parser refuses them."""

from spoofkit.augment.settings import AugmentSettings, NoiseRirSettings
from spoofkit.base.options import as_text
from spoofkit.features.settings import FeatureSettings
from spoofkit.features.table import ANALYSIS_OPTIONS, FRONT_ENDS
from spoofkit.models.config import Config, SystemSettings
from spoofkit.nnet.declared_options import all_declared, options_of
from spoofkit.nnet.settings import NetworkSettings

# Options of every network, and the architectures that use them. The tests hold this to the networks.
USED_BY = {
    "activation": ("afn", "frame_dnn", "frame_resnet", "resnet18", "ssl_head", "tdnn"),
    "input-stride": ("afn", "cnn_rnn", "lcnn", "spectral_cnn", "aasist"),
}
UNUSED_BY = {
    "width": ("ssl_conformer", "ssl_mean", "ssl_nes2net", "ssl_sls"),
    "dropout": ("ssl_conformer", "ssl_mean"),
}
# Options that count only where another has one of these values.
_DEPENDS_ON = {
    "ridge": ("kernel", "linear"),
    "kernel-gamma": ("kernel", "gaussian"),
    "svm-cost": ("kernel", "gaussian"),
    "halve-every": ("schedule", "step"),
    "sgd-momentum": ("optimiser", "sgd"),
    "lowest-frames": ("frame-labels", True),
    "cmn-window": ("cmvn", "sliding"),
}


def unused_options(config: Config) -> dict[str, str]:
    """Return each option that was given and changes nothing, with the reason."""
    settings = config.as_dict()
    reasons = {
        option: f"it counts only with {other}={as_text(value)}"
        for option, (other, value) in _DEPENDS_ON.items()
        if settings.get(other, value) != value
    }
    if not config.is_fusion:
        reasons |= _of_front_end(config[FeatureSettings])
    if config.is_network and not config.plugin_files.keys() & {"architecture", "loss", "augment"}:
        reasons |= _of_network(config[NetworkSettings])
    given = {option: reasons[option] for option in sorted(config.cli_options & reasons.keys())}
    return _of_augmentation(config) | given


def _of_front_end(settings: FeatureSettings) -> dict[str, str]:
    if settings.feature_type not in FRONT_ENDS:  # a user's file may read any
        return {}
    lacked = ANALYSIS_OPTIONS - set(settings.spec.options.split())
    return dict.fromkeys(lacked, f"the front end {settings.feature_type} has no such option")


def _of_network(settings: NetworkSettings) -> dict[str, str]:
    architecture = settings.architecture
    lacked = all_declared() - options_of("architecture", architecture) - options_of("loss", settings.loss)
    lacked |= {option for option, users in USED_BY.items() if architecture not in users}
    lacked |= {option for option, others in UNUSED_BY.items() if architecture in others}
    return dict.fromkeys(lacked, f"the architecture {architecture} has no such option, nor has {settings.loss}")


def _of_augmentation(config: Config) -> dict[str, str]:
    system = config[SystemSettings]
    sounds = config[NoiseRirSettings]
    online = config[AugmentSettings] if config.is_network else AugmentSettings()
    adds_noise = online.augment_noise or system.augmented_copies
    adds_rooms = online.augment_reverb or (system.augmented_copies and system.channel_augmentation)
    is_unused = {
        "noise-dir": sounds.noise_dir and not adds_noise,
        "rir-dir": sounds.rir_dir and not adds_rooms,
        "telephone-copies": system.telephone_copies and not system.augmented_copies,
    }
    return dict.fromkeys(filter(is_unused.get, is_unused), "no augmentation of this system uses it")
