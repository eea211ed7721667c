"""What a training depends on. Its step and its checkpoint both go by this."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from spoofkit.base._options import as_conf
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.jobs._digests import digest_of, file_digests, fingerprint
from spoofkit.jobs._earlier_stamps import checkpoint_fingerprint
from spoofkit.jobs._stamps import Inputs, has_only_our_features
from spoofkit.nnet._encoder_files import CONFIG, PREPROCESSOR, weight_files
from spoofkit.systems import _store
from spoofkit.systems._config import Config

_PATHS = ("--init-from=", "--ssl-model=")


def front_end_settings(settings: FeatureSettings, data: Path) -> str:
    """An encoder's folder counts by its content."""
    if settings.feature_type == "ssl" and (folder := Path(settings.ssl_model)).is_dir():
        files = [folder / CONFIG, folder / PREPROCESSOR, *weight_files(folder)]
        settings = replace(settings, ssl_model=fingerprint(file_digests(list(map(str, files)), data)))
    return as_conf(settings)


def training_inputs(config: Config, sets: Sequence[Path]) -> Inputs:
    paths = (*_PATHS, "--architecture=") if config.own_file else _PATHS
    lines = sorted(line for line in config.as_conf().splitlines(True) if not line.startswith(paths))
    files = [config.own_file, config.init_from and config.init_from / _store.WEIGHTS]
    settings = fingerprint(lines, front_end_settings(config[FeatureSettings], sets[0]))
    return Inputs(settings, [*filter(None, files), *(data / "utt2label" for data in sets)], data=sets)


def checkpoint_fingerprints(config: Config, sets: Sequence[Path], is_as_in_format_1: bool = True) -> list[str]:
    """A checkpoint is written with the first, and resumed with any. The others are those of earlier releases."""
    found = [fingerprint(training_inputs(config, sets).digests())]
    extra = digest_of(config.init_from / _store.WEIGHTS) if config.init_from else ""
    extra += config.own_file.read_bytes().hex() if config.own_file else ""
    forms = [True, False] if all(map(has_only_our_features, sets)) else [True]
    return found + [checkpoint_fingerprint(config.as_conf(), extra, sets, form) for form in forms if is_as_in_format_1]
