"""What earlier formats knew a training by, so that their checkpoints are resumed."""

import hashlib
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from spoofkit.jobs.digests import digest_of, fingerprint
from spoofkit.jobs.stamps import FEATURES_STAMP, has_only_our_features
from spoofkit.kaldi.datadir import AUDIO_CACHE, SHARED_FILES
from spoofkit.models.config import Config
from spoofkit.models.migration import RENAMED_OPTIONS
from spoofkit.models.model_dir import ModelDir
from spoofkit.training.inputs import training_inputs

if TYPE_CHECKING:
    from spoofkit.models.front_end import FrontEnd

FORMAT_1_TABLES = ("wav.scp", "segments", "utt2spk", "utt2label", "feats.scp", AUDIO_CACHE, *SHARED_FILES)
# Format 1 hashed a config's text, in which each of these options of a network came right after the one it maps to.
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


def with_earlier_names(conf: str) -> str:
    for earlier, present in RENAMED_OPTIONS.items():
        conf = conf.replace(f"--{present}=", f"--{earlier}=")
    return conf


class EarlierConfig(Config):
    """A config whose text is as formats 1 to 3 wrote it."""

    @classmethod
    def of(cls, config: Config) -> "EarlierConfig":
        return cls(**vars(config))

    def as_conf(self) -> str:
        names = list(self.as_dict())
        if self.is_network:
            for name, previous in _FOLLOWS.items():
                names.remove(name)
                names.insert(names.index(previous) + 1, name)
        line_of = {line[2:].partition("=")[0]: line for line in super().as_conf().splitlines(keepends=True)}
        return with_earlier_names("".join(line_of.get(name, "") for name in names))


def format_1_text(stamp: Path) -> str:
    """Return the text of a stamp of format 1, or "" for any other. It lists the `cksum` of each input and output."""
    text = stamp.read_text(errors="replace") if stamp.is_file() else ""
    return "" if text.startswith("{") else text


def checksum(content: bytes) -> str:
    return subprocess.run(["cksum"], input=content, capture_output=True, check=True).stdout.decode().strip()


def format_1_stamp_lists(stamp: Path, file: Path) -> bool:
    text = format_1_text(stamp)
    return bool(text) and (not file.is_file() or checksum(file.read_bytes()) in text)


def _hash_tables(data: Path, with_features: bool) -> str:
    digest = hashlib.sha256()
    for name in FORMAT_1_TABLES:
        is_counted = (data / name).is_file() and (name != "feats.scp" or with_features)
        digest.update(name.encode() + (data / name).read_bytes() if is_counted else b"-")
    return digest.hexdigest()


def _format_1_fingerprints(config: EarlierConfig, data_dirs: Sequence[Path]) -> Iterator[str]:
    files = digest_of(ModelDir(config.init_from).weights_file) if config.init_from else ""
    files += "".join(path.read_bytes().hex() for path in config.plugin_files.values())
    are_ours = all(
        has_only_our_features(data) or format_1_stamp_lists(data / FEATURES_STAMP, data / "feats.scp")
        for data in data_dirs
    )
    for with_features in (True, False) if are_ours else (True,):
        parts = [config.as_conf(), files, *(_hash_tables(data, with_features) for data in data_dirs)]
        yield hashlib.sha256("\n".join(parts).encode()).hexdigest()


def checkpoint_fingerprint(folder: Path, config: Config, data_dirs: Sequence[Path], front_end: "FrontEnd") -> str:
    """Return this training's fingerprint, in the form in which any checkpoint that it left in the folder has it."""
    from spoofkit.base.tensors import read_note

    present = fingerprint(training_inputs(config, data_dirs).digests())
    checkpoint = ModelDir(folder).checkpoint_file
    stored = read_note(checkpoint)["fingerprint"] if checkpoint.is_file() else present
    if stored == present:
        return present
    earlier_config = EarlierConfig.of(config)
    earlier = [fingerprint(training_inputs(earlier_config, data_dirs).digests())]
    # Format 1 fitted an SVM on a sample, and ignored what an encoder's own files say about its input.
    if config.backend != "svm" and (not front_end.has_encoder or front_end.encoder.has_plain_preprocessing):
        earlier += _format_1_fingerprints(earlier_config, data_dirs)
    return stored if stored in earlier else present
