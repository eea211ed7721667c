"""What a training depends on. Its step and its checkpoint both go by this."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from spoofkit.augment._augment_settings import SOUND_FOLDERS, SoundSettings
from spoofkit.augment._sound_lists import sounds_digest
from spoofkit.base._options import as_conf
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.jobs._digests import digest_of, file_digests, fingerprint
from spoofkit.jobs._earlier_stamps import checkpoint_fingerprint
from spoofkit.jobs._stamps import Inputs, has_only_our_features
from spoofkit.nnet._encoder_files import CONFIG, PREPROCESSOR, weight_files
from spoofkit.systems import _store
from spoofkit.systems._config import Config

_PATHS = ("init-from", "ssl-model", *SOUND_FOLDERS)


def front_end_settings(settings: FeatureSettings, data: Path) -> str:
    """An encoder's folder, and a user's file, count by their content."""
    if settings.feature_type == "ssl" and (folder := Path(settings.ssl_model)).is_dir():
        files = [folder / CONFIG, folder / PREPROCESSOR, *weight_files(folder)]
        settings = replace(settings, ssl_model=fingerprint(file_digests(list(map(str, files)), data)))
    return as_conf(settings.by_content())


def training_inputs(config: Config, sets: Sequence[Path]) -> Inputs:
    paths = tuple(f"--{name}=" for name in (*_PATHS, *config.own_files))
    lines = sorted(line for line in config.as_conf().splitlines(True) if not line.startswith(paths))
    files = [*config.own_files.values(), config.init_from and config.init_from / _store.WEIGHTS]
    settings = fingerprint(lines, front_end_settings(config[FeatureSettings], sets[0]))
    settings += sounds_digest(config[SoundSettings], sets[0]) if config.backend == "nnet" else ""
    needed = ("utt2label", *("utt2attack", "utt2talker") * ("loss" in config.own_files))
    return Inputs(settings, [*filter(None, files), *(data / name for data in sets for name in needed)], data=sets)


def checkpoint_fingerprints(config: Config, sets: Sequence[Path], is_as_in_format_1: bool = True) -> list[str]:
    """A checkpoint is written with the first, and resumed with any. The others are those of earlier releases."""
    found = [fingerprint(training_inputs(config, sets).digests())]
    extra = digest_of(config.init_from / _store.WEIGHTS) if config.init_from else ""
    extra += "".join(path.read_bytes().hex() for path in config.own_files.values())
    forms = [True, False] if all(map(has_only_our_features, sets)) else [True]
    return found + [checkpoint_fingerprint(config.as_conf(), extra, sets, form) for form in forms if is_as_in_format_1]
