"""The model directory. No other module reads or writes its files; docs/formats.md describes them.

Planning opens many of these, so NumPy is imported only by the methods that need it.
"""

import base64
import hashlib
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from fnmatch import fnmatch
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spoofkit.backends.table import BACKENDS
from spoofkit.base.atomic_dir import atomic_folder, is_empty_dir, list_files, recover_commit, unused_name
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import copy_file, read_json, write_bytes, write_json
from spoofkit.base.version import version
from spoofkit.corpora.audio_digests import DIGEST_BYTES, SeenAudio
from spoofkit.features.table import FRONT_ENDS
from spoofkit.jobs.digests import digest_of
from spoofkit.models.config import PLUGIN_FILES, Config
from spoofkit.models.metadata import CHANCE, ModelKind, ModelMetadata
from spoofkit.models.migration import FORMAT_VERSION, migrate_metadata
from spoofkit.models.origin import Origin, Writer

if TYPE_CHECKING:
    from spoofkit.base.tensors import Arrays
    from spoofkit.scoring.calibration import Calibration

_METADATA = "model.json"
_WEIGHTS = "weights.safetensors"
_CALIBRATION = "calibration.json"
_ADAPTATION_HEAD = "correction.safetensors"
_OOD_STATISTICS = "familiar.json"
_ADAPTATION_RECORD = "adapted.json"
_PROVENANCE = "provenance.json"  # apart from the metadata, so that a new date does not make a new model
_HISTORY = "history.json"
_SEEN_AUDIO = "seen.json"
_CHECKPOINT = "checkpoint.safetensors"
_NETWORK_GRAPH = "network.onnx"
_ENCODER_GRAPH = "encoder.onnx"
# Weights of over 2 GB lie beside their graph.
_GRAPH_FILES = (_NETWORK_GRAPH, f"{_NETWORK_GRAPH}.data", _ENCODER_GRAPH, f"{_ENCODER_GRAPH}.data")
_ENCODER = "encoder"
_MEMBERS = "members"

_ORIGIN = ".origin"  # it is about this folder, so no copy of the model takes it along
_ARCHIVE = "_earlier"
_NOTICE = "WEIGHTS_NOTICE.txt"
_NEIGHBOURS_MARK = ".members-are-neighbours"
_RECORDS = (_ADAPTATION_RECORD, _PROVENANCE, _HISTORY, _SEEN_AUDIO, _NOTICE)  # no answer depends on them
_TEXT_FILES = (_METADATA, _CALIBRATION, _OOD_STATISTICS, *_RECORDS)
_HASHED_FILES = (_WEIGHTS, _ADAPTATION_HEAD, *PLUGIN_FILES.values(), *_GRAPH_FILES)  # the metadata holds their digests
_ENCODER_FILES = (
    "config.json",
    "preprocessor_config.json",
    "reading.json",
    "model*.safetensors",
    "model.safetensors.index.json",
)
_STATISTICS = r"running_|num_batches_tracked|\.input_(mean|scale)$"  # among a network's weights
_BY_PRODUCTS = (_CHECKPOINT, ".*.done", "log/*", "scores/*")


def system_of(folder_name: str) -> str:
    """Return the system that a model directory is one seed of: `gmm` for `gmm.seed2`."""
    return re.sub(r"(?<=.)\.seed\d+$", "", folder_name)


def frame_file(score_file: Path) -> Path:
    """Return where the frames' scores lie, beside those of the utterances."""
    return score_file.with_name(f"{score_file.name.removesuffix('.txt')}.frames.ark")


def made_now() -> dict[str, str]:
    """Return the date and the spoofkit version, for a record."""
    return {"date": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}", "version": version()}


def _digest_key(file_name: str) -> str:
    return f"{Path(file_name).stem.replace('.', '_')}_sha256"


def _is_chance(dev: Mapping[str, Any]) -> bool:
    """Tell whether guessing would give so low an EER more than one time in twenty. Augmented copies add no trials."""
    originals = 1 - dev["copies"] / (dev["bonafide"] + dev["spoof"])
    standard_error = math.sqrt((1 / dev["bonafide"] + 1 / dev["spoof"]) / originals) / 4
    return dev["eer"] > 0.5 - 1.645 * standard_error


class ModelDir:
    """A folder that holds a model, or is going to. Nothing is read until it is asked for."""

    def __init__(self, path: Path, name: str = "") -> None:
        """`name` stands for the path in messages."""
        self.path = path
        self._name = name
        self.metadata_file = path / _METADATA
        self.weights_file = path / _WEIGHTS
        self.calibration_file = path / _CALIBRATION
        self.checkpoint_file = path / _CHECKPOINT
        self.encoder_dir = path / _ENCODER
        self.network_graph = path / _NETWORK_GRAPH
        self.encoder_graph = path / _ENCODER_GRAPH

    def __str__(self) -> str:
        return self._name or str(self.path)

    @classmethod
    def for_writing(cls, path: Path, writer: Writer) -> "ModelDir":
        """Refuse a folder that this program may not write, before it does any work."""
        if str(path).startswith("pretrained:"):
            raise SpoofkitError(f"{path} is the name of a pretrained model, and cannot be written. Name a new folder.")
        target = cls(path)
        held = target.writer
        if held and held is not writer and writer.keeps_to_its_own:
            raise SpoofkitError(
                f"{target} holds {held.value}, which {writer.value} would overwrite. End the command with a new folder."
            )
        if not held and writer.needs_empty_folder and not is_empty_dir(path):
            raise SpoofkitError(f"{target} exists, and is neither empty nor {writer.value}. Name a new folder.")
        return target

    # What the model is

    def _read_metadata_file(self) -> dict[str, Any]:
        recover_commit(self.path)
        if not self.metadata_file.is_file():
            raise SpoofkitError(f"{self} is not a model directory: it has no {_METADATA}. Check the path, or train it.")
        stored = read_json(self.metadata_file)
        if not isinstance(stored, dict) or not isinstance(stored.get("format_version"), int):
            raise SpoofkitError(f"{self.metadata_file} does not describe a model. Copy it again, or train again.")
        return stored

    @cached_property
    def _stored(self) -> dict[str, Any]:
        stored = self._read_metadata_file()
        if stored["format_version"] > FORMAT_VERSION:
            raise SpoofkitError(
                f"{self.metadata_file} has format version {stored['format_version']}, and this spoofkit reads up to "
                f"{FORMAT_VERSION}. Upgrade spoofkit."
            )
        if not isinstance(stored.get("settings"), dict):
            raise SpoofkitError(f"{self.metadata_file} has no settings. Copy it again, or train again.")
        if stored["format_version"] == FORMAT_VERSION:
            return stored
        with self.explaining_missing_entries():
            return migrate_metadata(stored, self.read_adaptation_record())

    @contextmanager
    def explaining_missing_entries(self) -> Iterator[None]:
        """Turn a KeyError or TypeError from the block into an error about the metadata."""
        try:
            yield
        except (KeyError, TypeError) as error:
            raise SpoofkitError(f"{self.metadata_file} is incomplete ({error}). Copy the model again.") from error

    @property
    def settings(self) -> dict[str, Any]:
        """The options as they are stored. Those of a later release than the model's are absent."""
        return self._stored["settings"]

    @cached_property
    def config(self) -> Config:
        return Config.from_dict(self.settings, str(self.metadata_file), self.path)

    @cached_property
    def metadata(self) -> ModelMetadata:
        with self.explaining_missing_entries():
            return ModelMetadata.from_json(self._stored)

    @property
    def kind(self) -> ModelKind:
        return self.metadata.kind

    def member(self, number: int) -> "ModelDir":
        """Return a fusion's own copy of a member, counted from 1. In the cache, that is the member's own folder."""
        if (self.path / _NEIGHBOURS_MARK).is_file():
            name = self.metadata.member_names[number - 1]
            return ModelDir(self.path.with_name(name), self._name.replace(self.path.name, name))
        return ModelDir(self.path / _MEMBERS / str(number))

    def _path_of(self, name: str) -> Path:
        """Return where one of its `files` lies."""
        if name.startswith(f"{_MEMBERS}/"):
            _, number, inner_name = name.split("/", 2)
            return self.member(int(number))._path_of(inner_name)
        return self.path / name

    @cached_property
    def members(self) -> list["ModelDir"]:
        """The copies of its members. A fusion of score files has none."""
        copies = [self.member(number) for number in range(1, len(self.metadata.member_names) + 1)]
        return copies if self.metadata.can_score_audio else [copy for copy in copies if copy.exists()]

    @property
    def needs_torch(self) -> bool:
        if self.metadata.is_exported:
            return False
        return self.config.needs_torch or any(member.needs_torch for member in self.members)

    @property
    def scores_frames(self) -> bool:
        """Whether the folder holds a model that keeps a score for each frame."""
        return self.metadata_file.is_file() and bool(self.metadata.frame_shift)

    @property
    def tables_read(self) -> list[str]:
        """The tables of a data directory, beside its audio, that the scores depend on."""
        own = [f"utt2{self.settings['per']}"] if self.kind is ModelKind.PER_VALUE else []
        return sorted({*own, *(table for member in self.members for table in member.tables_read)})

    @property
    def plugin_files(self) -> list[Path]:
        """The copies of users' Python files that it, or any of its members, would run."""
        of_members = [path for member in self.members for path in member.plugin_files]
        own = self.config.plugin_files
        if self.metadata.is_exported:  # its network and its loss are in the graph
            own = {option: path for option, path in own.items() if option == "feature-type"}
        return [*own.values(), *of_members]

    def runs_only_copies_of(self, trusted_files: Iterable[Path]) -> bool:
        trusted = {digest_of(path) for path in trusted_files if path.is_file()}
        return all(digest_of(path) in trusted for path in self.plugin_files)

    def refuse_untrusted(self, plugin_files: Iterable[Path]) -> None:
        if listed := " and ".join(map(str, plugin_files)):
            raise SpoofkitError(
                f"{self} needs to run its own Python code, {listed}, which can do anything that you can. "
                "Read it, and if you trust it give --trust-code=true (from Python, trust_code=True)."
            )

    def require_audio_model(self) -> None:
        """Refuse a folder that has score files in the place of a model."""
        if self.kind is ModelKind.EXTERNAL_SCORES:
            raise SpoofkitError(f"{self} holds only imported scores, so it cannot score audio. Name another model.")
        if not self.metadata.can_score_audio:
            raise SpoofkitError(
                f"{self} was fused from score files, so it cannot score audio. Fuse model directories, with --model."
            )

    # Its files

    def exists(self) -> bool:
        """Tell whether the folder holds a model whose metadata can be parsed."""
        return bool(self.files())

    def looks_like_one(self) -> bool:
        """Tell whether the folder is meant as a model, even if it is damaged or its training has not ended."""
        signs = (self.metadata_file, self.weights_file, self.checkpoint_file, self.path / "log/train.log")
        recover_commit(self.path)
        return any(path.exists() for path in signs)

    def overlaps(self, other: "ModelDir") -> bool:
        """Tell whether the two are the same folder, or one lies inside the other."""
        here = self.path.resolve()
        there = other.path.resolve()
        return here.is_relative_to(there) or there.is_relative_to(here)

    def files(self) -> list[str]:
        """List the files that make up the model, relative to the folder. This also works for a newer format."""
        try:
            stored = self._read_metadata_file()
            front_end = FRONT_ENDS.get(stored["settings"].get("feature-type"))
            backend = BACKENDS.get(stored["settings"].get("backend"))
            member_count = len(stored.get("member_names", ()))
        except (OSError, SpoofkitError, AttributeError, KeyError, TypeError):
            return []
        names = list(_TEXT_FILES)
        names += [name for name in _HASHED_FILES if _digest_key(name) in stored]
        if (front_end and front_end.has_encoder) or (backend and backend.has_encoder):
            for pattern in _ENCODER_FILES:
                names += [f"{_ENCODER}/{path.name}" for path in self.encoder_dir.glob(pattern)]
        for number in range(1, member_count + 1):
            names += [f"{_MEMBERS}/{number}/{name}" for name in self.member(number).files()]
        return [name for name in names if self._path_of(name).is_file()]

    def files_of_damaged_model(self) -> list[str]:
        """List the files that have a name which any model may use, for when the metadata cannot be trusted."""
        return self._files_matching(*_TEXT_FILES, *_HASHED_FILES, _NEIGHBOURS_MARK, f"{_ENCODER}/*", f"{_MEMBERS}/*")

    def _files_matching(self, *patterns: str) -> list[str]:
        return [name for name in list_files(self.path) if any(fnmatch(name, pattern) for pattern in patterns)]

    def score_file(self, set_name: str, raw: bool = False) -> Path:
        return self.path / ("scores/raw" if raw else "scores") / f"{set_name}.txt"

    def score_files(self, set_name: str, raw: bool = False) -> list[Path]:
        """List a set's file of scores, and any of its frames' scores."""
        path = self.score_file(set_name, raw)
        return [path, frame_file(path)] if self.scores_frames else [path]

    def scored_sets(self, raw: bool = False) -> list[str]:
        pattern = self.score_file("*", raw)
        return sorted(path.stem for path in pattern.parent.glob(pattern.name))

    def digest(self, raw: bool = False) -> str:
        """Return the SHA-256 of what `sha256sum` prints for every file that its answers depend on, in sorted order.

        With `raw`, its own calibration is left out, because raw scores are made first and do not depend on it.
        """
        names = [name for name in self.files() if Path(name).name not in _RECORDS]
        if names and self.kind is ModelKind.EXTERNAL_SCORES:  # the scores are all that it has
            score_files = [self.score_file(name, raw=True) for name in self.scored_sets(raw=True)]
            names += [str(path.relative_to(self.path)) for path in score_files]
        if raw and _CALIBRATION in names:
            names.remove(_CALIBRATION)
        listing = "".join(f"{digest_of(self._path_of(name))}  {name}\n" for name in sorted(names))
        return hashlib.sha256(listing.encode()).hexdigest()

    def verify_files(self) -> None:
        """Refuse a model whose weights, adaptation head or Python files are not those that were written."""
        names = [name for name in _HASHED_FILES if _digest_key(name) in self._stored]
        if self.kind is ModelKind.SINGLE:
            names += [_WEIGHTS, *(path.name for path in self.config.plugin_files.values())]
        for name in dict.fromkeys(names):
            if digest_of(self.path / name) != self._stored.get(_digest_key(name)):
                raise SpoofkitError(
                    f"{self.path / name} is missing or is not the file that was trained. Copy the whole model again."
                )

    # Its parts

    def _read_optional(self, name: str) -> dict[str, Any]:
        return read_json(self.path / name) if (self.path / name).is_file() else {}

    def read_weights(self) -> "Arrays":
        from spoofkit.base.tensors import load_arrays

        return load_arrays(self.weights_file)[0]

    def count_parameters(self) -> int:
        """Count the trained numbers of it and of its members. A frozen encoder's are not among them."""
        from spoofkit.base.tensors import array_sizes

        count = self.read_history().get("parameters")
        if count is None:
            sizes = array_sizes(self.weights_file) if self.weights_file.is_file() else {}
            count = sum(size for name, size in sizes.items() if not re.search(_STATISTICS, name))
        return count + sum(member.count_parameters() for member in self.members)

    @property
    def has_adaptation_head(self) -> bool:
        return _digest_key(_ADAPTATION_HEAD) in self._stored

    def read_adaptation_head(self) -> "Arrays":
        from spoofkit.base.tensors import load_arrays

        return load_arrays(self.path / _ADAPTATION_HEAD)[0]

    def read_ood_statistics(self) -> dict[str, Any] | None:
        """Return the fields of `ood.OodDetector` as NumPy values, or None if the model keeps none."""
        import numpy as np

        path = self.path / _OOD_STATISTICS
        if not path.is_file():
            return None
        stored = read_json(path)
        try:
            arrays = {name: np.array(stored[name], float) for name in ("mean", "precision")}
            return arrays | {"limit": float(stored["limit"])}
        except (KeyError, TypeError, ValueError) as error:
            raise SpoofkitError(f"{path} is incomplete. Copy it again.") from error

    def read_history(self) -> dict[str, Any]:
        return self._read_optional(_HISTORY)

    def read_provenance(self) -> dict[str, Any]:
        return self._read_optional(_PROVENANCE)

    def read_adaptation_record(self) -> dict[str, Any]:
        return self._read_optional(_ADAPTATION_RECORD)

    def _read_own_seen_audio(self) -> SeenAudio:
        path = self.path / _SEEN_AUDIO
        if not path.is_file() and not self.exists():  # it is being written
            return SeenAudio()
        if not path.is_file():  # either it is older than that file, or nothing of it was fitted here
            fits_nothing = self.decides_uncalibrated or self.kind is ModelKind.AND_FUSION
            return SeenAudio(is_complete=fits_nothing and not self.was_ever_adapted and not self.read_dev_errors())
        try:
            stored = read_json(path)
            digests = base64.b64decode(stored["digests"]).hex(" ", DIGEST_BYTES).split()
            return SeenAudio(frozenset(digests), stored["is_complete"] is True)
        except (KeyError, TypeError, ValueError) as error:
            raise SpoofkitError(f"{path} is incomplete. Copy it again, or delete it.") from error

    def read_seen_audio(self) -> SeenAudio:
        """Return what it and its members were trained, calibrated or adapted on, apart from any imported training."""
        seen = self._read_own_seen_audio()
        for member in self.members:
            seen = seen.plus(member.read_seen_audio())
        return seen

    @property
    def is_adapted(self) -> bool:
        return _ADAPTATION_RECORD in self.files()

    @property
    def was_ever_adapted(self) -> bool:
        """Whether it is adapted, or is a copy of such a model, which lacks the record."""
        return self.is_adapted or "adapted_on" in self.read_provenance()

    @property
    def doubts(self) -> Mapping[str, str]:
        """The reason for each doubt that all its answers carry."""
        dev = self.read_dev_errors()
        if dev and _is_chance(dev):
            reason = (
                f"it was no better than chance on dev, with an EER of {dev['eer']:.0%}. Train it on more audio, give "
                "it a larger dev set, or use another model."
            )
            return {CHANCE: reason, **self.metadata.doubts}
        return self.metadata.doubts

    @property
    def has_chosen_threshold(self) -> bool:
        """Whether the user set its threshold, by asking `adapt` for an error rate."""
        asked = self.read_adaptation_record().get("asked", {})
        is_asked = asked.get("reject-share") or asked.get("accept-share")
        return bool(is_asked or self._read_optional(_CALIBRATION).get("is_chosen"))

    def _metadata_digest(self) -> str:
        """Hash the parsed content, so that another line end or indent does not count as another model."""
        return hashlib.sha256(repr(self._read_metadata_file()).encode()).hexdigest()

    @cached_property
    def calibration_values(self) -> dict[str, float] | None:
        """The stored fields of `Calibration`. None if there are none, or they belong to an earlier model here."""
        if not self.calibration_file.is_file():
            return None
        stored = read_json(self.calibration_file)
        try:
            values = {name: float(stored[name]) for name in ("scale", "offset", "threshold")}
            values |= {name: float(stored[name]) for name in ("lowest", "highest") if name in stored}
            return values if stored["model_sha256"] == self._metadata_digest() else None
        except (KeyError, TypeError, ValueError) as error:
            raise SpoofkitError(
                f"{self.calibration_file} is incomplete. Copy it again, or run local/calibrate.py."
            ) from error

    @property
    def calibration(self) -> "Calibration | None":
        from spoofkit.scoring.calibration import Calibration

        return Calibration(**self.calibration_values) if self.calibration_values else None

    @property
    def frame_calibration(self) -> "Calibration | None":
        """That of the frames' scores. It has no bounds, and its threshold sets the edges of a passage."""
        from spoofkit.scoring.calibration import Calibration

        stored = self._read_optional(_CALIBRATION).get("frames") if self.calibration_values else None
        with self.explaining_missing_entries():
            return Calibration(**stored) if stored else None

    def read_typical_spoof_score(self) -> float | None:
        """Return the median score of the spoofs that it was calibrated on, before the soft clipping, if it is known."""
        return self._read_optional(_CALIBRATION).get("typical_spoof") if self.calibration_values else None

    def read_dev_errors(self) -> dict[str, Any] | None:
        """Return the errors on the set that the calibration was fitted on, where they were recorded."""
        return self._read_optional(_CALIBRATION).get("dev") if self.calibration_values else None

    @property
    def decides_uncalibrated(self) -> bool:
        """Whether it is an imported network without a calibration, which decides by its own log odds."""
        return bool(self.metadata.imported_sha256) and not self.calibration_values

    @property
    def is_calibrated(self) -> bool:
        """Whether its scores are log-likelihood ratios."""
        if self.calibration_values and self.kind is ModelKind.AND_FUSION:
            is_fitted = "lowest" in self.calibration_values  # only a fit has bounds
            return is_fitted or all(member.is_calibrated for member in self.members)
        return bool(self.calibration_values)

    @property
    def threshold(self) -> float:
        """The score above which it decides for bona fide. Raises SpoofkitError if it has none."""
        if self.decides_uncalibrated:
            return 0.0
        if not self.calibration_values:
            raise self.not_calibrated()
        return self.calibration_values["threshold"]

    def not_calibrated(self) -> SpoofkitError:
        return SpoofkitError(f"{self} is not calibrated. Run stage 5, or local/calibrate.py on dev scores.")

    # Writing

    def _forget(self) -> None:
        for name in ("_stored", "config", "metadata", "members", "calibration_values"):
            vars(self).pop(name, None)

    def _holds_a_model(self) -> bool:
        """It may be damaged. A lone file with the name of our metadata is someone else's."""
        companions = (self.weights_file, self.calibration_file, self.path / _PROVENANCE)
        return self.exists() or (self.metadata_file.is_file() and any(path.is_file() for path in companions))

    def _recorded_origin(self) -> dict[str, Any]:
        """Return the record of who wrote this model, or {} if there is none, or it has been changed since."""
        with suppress(SpoofkitError, OSError, KeyError, TypeError):
            record = read_json(self.path / _ORIGIN)
            return record if record["raw_sha256"] == self.digest(raw=True) else {}
        return {}

    @property
    def writer(self) -> Writer | None:
        """The program that wrote what the folder holds, or None if that is no model and no unfinished training."""
        if not self._holds_a_model():
            return Writer.TRAIN if self.checkpoint_file.is_file() else None
        if record := self._recorded_origin():
            return Writer[record["writer"]]
        with suppress(SpoofkitError):
            signs = {
                Writer.ADAPT: self.was_ever_adapted,
                Writer.EXPORT: self.metadata.is_exported,
                Writer.IMPORT: bool(self.metadata.imported_sha256),
                Writer.SCORES: self.kind is ModelKind.EXTERNAL_SCORES,
                Writer.FUSE: self.kind in (ModelKind.LINEAR_FUSION, ModelKind.AND_FUSION),
            }
            return next(filter(signs.get, signs), Writer.TRAIN)
        return Writer.TRAIN

    def _is_replaceable_by(self, origin: Origin) -> bool:
        """The one rule: a program replaces only what it wrote itself from the same source, as it left it."""
        if not self._holds_a_model():  # a checkpoint knows by itself which training it belongs to
            return origin.writer is Writer.TRAIN or not self.checkpoint_file.is_file()
        record = self._recorded_origin()
        if (record.get("writer"), record.get("source")) != (origin.writer.name, origin.source):
            return False
        keeps_calibration = origin.writer in (Writer.TRAIN, Writer.IMPORT)
        return keeps_calibration or record["sha256"] == self.digest()

    def record_origin(self, origin: Origin) -> None:
        digests = {"raw_sha256": self.digest(raw=True), "sha256": self.digest()}
        write_json(self.path / _ORIGIN, {"writer": origin.writer.name, "source": origin.source, **digests})

    def _archive(self) -> tuple["ModelDir", set[str]]:
        """Copy the model to _earlier/ beside it, with its checkpoint, logs and scores. Return that, and their names."""
        folder = Path(os.path.abspath(self.path))
        archive = unused_name(folder.parent / _ARCHIVE / folder.name)
        names = {*(self.files() or self.files_of_damaged_model()), *self._files_matching(_ORIGIN, *_BY_PRODUCTS)}
        with atomic_folder(archive) as staged:
            for name in names:
                copy_file(self.path / name, staged / name)
        held = self.writer or Writer.TRAIN
        log.info(f"{self} held {held.value} of another origin, which has been moved to {archive}")
        return ModelDir(archive), names

    def make_way(self, origin: Origin) -> "ModelDir | None":
        """Move aside what a model of this origin may not replace, and return where it is now. Other files stay."""
        if self._is_replaceable_by(origin):
            return None
        archive, names = self._archive()
        with self.replacing(*names):
            return archive

    @contextmanager
    def writing(self, origin: Origin, *other_files: str) -> Iterator["ModelDir"]:
        """Yield an empty model directory. Once it is whole, it takes this one's place, which is moved aside if need be.

        `other_files` are those that the program wrote beside its earlier model.
        """
        outdated = [*self.files(), _ORIGIN, *other_files]
        with atomic_folder(self.path, outdated) as staged:
            yield ModelDir(staged)
            ModelDir(staged).record_origin(origin)
            if not self._is_replaceable_by(origin):
                outdated += self._archive()[1]
        self._forget()

    @contextmanager
    def replacing(self, *other_files: str) -> Iterator["ModelDir"]:
        """As `writing`, but with no regard for what was there. That suits only the cache, and what is archived."""
        with atomic_folder(self.path, [*self.files(), *other_files]) as staged:
            yield ModelDir(staged)
        self._forget()

    def copy_to(self, target: "ModelDir") -> None:
        """Copy what scoring needs. The two share no storage, so writing to one cannot change the other."""
        for name in self.files():
            if name not in (_HISTORY, _ADAPTATION_RECORD):
                copy_file(self._path_of(name), target.path / name)
        target._forget()

    def move_to(self, target: "ModelDir") -> None:
        """Move a model to a folder on the same disk."""
        for name in self.files():
            (target.path / name).parent.mkdir(parents=True, exist_ok=True)
            (self.path / name).replace(target.path / name)
        target._forget()

    def mark_members_as_neighbours(self) -> None:
        """Say that this fusion's members lie beside it, under their names. A copy of it holds copies of them."""
        write_bytes(self.path / _NEIGHBOURS_MARK, b"")

    def write_notice(self, text: str) -> None:
        write_bytes(self.path / _NOTICE, text.encode())

    def keep_notice_of(self, original: "ModelDir") -> None:
        """Carry over the licence notice of the weights that this model was made from."""
        if (original.path / _NOTICE).is_file():
            copy_file(original.path / _NOTICE, self.path / _NOTICE)

    def write_weights(self, weights: "Arrays") -> None:
        from spoofkit.base.tensors import save_arrays

        save_arrays(self.weights_file, weights)

    def write_plugin(self, option: str, source: bytes) -> None:
        """Store a copy of the user's Python file that this option names."""
        write_bytes(self.path / PLUGIN_FILES[option], source)

    def write_ood_statistics(self, statistics: Mapping[str, Any]) -> None:
        import numpy as np

        write_json(
            self.path / _OOD_STATISTICS, {name: np.asarray(value).tolist() for name, value in statistics.items()}
        )

    def write_seen_audio(self, seen: SeenAudio) -> None:
        packed = base64.b64encode(bytes.fromhex("".join(sorted(seen.digests))))
        write_json(self.path / _SEEN_AUDIO, {"is_complete": seen.is_complete, "digests": packed.decode()})

    def add_seen_audio(self, seen: SeenAudio) -> None:
        """Call it before what was fitted on that audio is written."""
        self.write_seen_audio(self._read_own_seen_audio().plus(seen))

    def write_history(self, history: Mapping[str, Any]) -> None:
        write_json(self.path / _HISTORY, history)

    def write_metadata(
        self, config: Config, metadata: ModelMetadata, provenance: Mapping[str, Any] | None = None
    ) -> None:
        """Write the settings, the metadata and the provenance, after the weights and any Python files."""
        stored: dict[str, Any] = {"format_version": FORMAT_VERSION, "settings": config.as_dict()}
        if self.weights_file.is_file():
            stored[_digest_key(_WEIGHTS)] = digest_of(self.weights_file)
        stored |= metadata.to_json()
        for option in config.plugin_files:
            stored[_digest_key(PLUGIN_FILES[option])] = digest_of(self.path / PLUGIN_FILES[option])
        write_json(self.metadata_file, stored)

        write_json(self.path / _PROVENANCE, {**made_now(), **(provenance or {})})
        self._forget()

    def write_calibration(
        self,
        calibration: "Calibration",
        dev_errors: Mapping[str, Any] | None = None,
        typical_spoof: float | None = None,
        is_chosen: bool = False,
        of_frames: "Calibration | None" = None,
    ) -> None:
        """Write it after the metadata, to which it is tied."""
        stored: dict[str, Any] = calibration.as_dict()
        if of_frames:
            stored["frames"] = of_frames.as_dict()
        if dev_errors:
            stored["dev"] = dev_errors
        if typical_spoof is not None:
            stored["typical_spoof"] = typical_spoof
        if is_chosen:
            stored["is_chosen"] = True
        stored["model_sha256"] = self._metadata_digest()
        write_json(self.calibration_file, stored)
        self._forget()

    def keep_calibration_of(self, earlier: "ModelDir") -> None:
        """Carry over the calibration file of the model that this one replaces. It counts only if they are the same."""
        if earlier.calibration_file.is_file():
            self.add_seen_audio(earlier._read_own_seen_audio())
            copy_file(earlier.calibration_file, self.calibration_file)

    def write_export(self, original: "ModelDir") -> None:
        """Complete an exported model, whose graphs, weights and members have been written, from the original."""
        for name in original.files():
            is_replaced = name in (_METADATA, _CALIBRATION, _HISTORY) or "/" in name or (self.path / name).exists()
            if not is_replaced:
                copy_file(original.path / name, self.path / name)
        stored = original._stored | {"runtime": "onnx"}
        for name in (_WEIGHTS, *_GRAPH_FILES):
            if (self.path / name).is_file():
                stored[_digest_key(name)] = digest_of(self.path / name)
        write_json(self.metadata_file, stored)
        write_json(self.path / _PROVENANCE, original.read_provenance() | {"exported_from": original.digest()})
        if original.calibration_values:
            calibration = read_json(original.calibration_file) | {"model_sha256": self._metadata_digest()}
            write_json(self.calibration_file, calibration)
        self._forget()

    def write_adaptation(
        self, head: "Arrays | None", bandwidths: Mapping[str, float], record: Mapping[str, Any]
    ) -> None:
        """Turn this copy of a model into an adapted one, in the place of any earlier adaptation."""
        from spoofkit.base.tensors import save_arrays

        head_file = self.path / _ADAPTATION_HEAD
        stored = {**self._stored, **bandwidths}
        stored.pop(_digest_key(_ADAPTATION_HEAD), None)
        head_file.unlink(missing_ok=True)
        if head is not None:
            save_arrays(head_file, head)
            stored[_digest_key(_ADAPTATION_HEAD)] = digest_of(head_file)
        for key in ("speech_only", "doubts"):
            stored.pop(key, None)
            if record[key]:
                stored[key] = record[key]
        write_json(self.metadata_file, stored)
        write_json(self.path / _ADAPTATION_RECORD, record)
        # A copy of the model has no record, but must still tell what it has seen.
        write_json(self.path / _PROVENANCE, self.read_provenance() | {"adapted_on": record["source"]})
        self._forget()
