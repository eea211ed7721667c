"""What a training depends on. Its step and its checkpoint both go by this."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from spoofkit.augment.noise_and_rir_lists import noise_rir_digest
from spoofkit.augment.settings import NOISE_RIR_OPTIONS, AugmentSettings, NoiseRirSettings
from spoofkit.base.options import as_conf
from spoofkit.features.settings import FeatureSettings
from spoofkit.jobs.digests import file_digests, fingerprint
from spoofkit.jobs.stamps import Inputs
from spoofkit.kaldi.time_labels import RTTM
from spoofkit.models.config import Config, SystemSettings
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.origin import Origin, Writer
from spoofkit.nnet.encoders.files import CONFIG, PREPROCESSOR, PROCESSOR, weight_files
from spoofkit.training.needed_tables import needs_of, table_of

_PATH_OPTIONS = ("init-from", "ssl-model", *NOISE_RIR_OPTIONS)


def front_end_settings(settings: FeatureSettings, data: Path) -> str:
    """Return the settings as text, in which an encoder's folder and a user's file count by their content."""
    folder = Path(settings.ssl_model)
    if settings.spec.has_encoder and folder.is_dir():
        files = [folder / CONFIG, folder / PREPROCESSOR, *weight_files(folder)]
        if (folder / PROCESSOR).is_file():
            files.append(folder / PROCESSOR)
        settings = replace(settings, ssl_model=fingerprint(file_digests(list(map(str, files)), data)))
    return as_conf(settings.with_digest())


def training_inputs(config: Config, data_dirs: Sequence[Path]) -> Inputs:
    """Return all that a training on these data directories depends on. A path counts only by what it holds."""
    path_flags = tuple(f"--{name}=" for name in (*_PATH_OPTIONS, *config.plugin_files))
    lines = sorted(line for line in config.as_conf().splitlines(keepends=True) if not line.startswith(path_flags))
    settings = fingerprint(lines, front_end_settings(config[FeatureSettings], data_dirs[0]))
    if config.is_network:
        settings += noise_rir_digest(config[NoiseRirSettings], data_dirs[0])

    files = list(config.plugin_files.values())
    if config.init_from:
        files.append(ModelDir(config.init_from).weights_file)
    tables = ["utt2label"]
    if "loss" in config.plugin_files:
        tables += ["utt2attack", "utt2talker", *(table_of(need, data_dirs[0]) for need in needs_of(config))]
    if config.scores_frames or (config.is_network and config[AugmentSettings].augment_splice):
        tables.append(RTTM)
    if per := config[SystemSettings].per:
        tables.append(f"utt2{per}")
    files += [data / name for data in data_dirs for name in dict.fromkeys(tables)]
    return Inputs(settings, files, data=data_dirs)


def make_way_for_training(config: Config, data_dirs: Sequence[Path], folder: Path) -> Origin:
    """Move aside any model but this very training's, and return the origin of the one that it will write."""
    origin = Origin(Writer.TRAIN, fingerprint(training_inputs(config, data_dirs).digests()))
    target = ModelDir.for_writing(folder, Writer.TRAIN)
    archive = target.make_way(origin)
    if archive and config.init_from and not ModelDir(config.init_from).exists():  # it is being fine-tuned in place
        with target.writing(origin) as new:
            archive.copy_to(new)
    return origin


def fusion_origin(config: Config, members: Sequence[ModelDir]) -> Origin:
    """A fusion of the same models by the same settings is the same, even if they have been calibrated anew."""
    digests = [member.digest(raw=True) for member in members]
    return Origin(Writer.FUSE, fingerprint(sorted(config.as_conf().splitlines()), digests))
