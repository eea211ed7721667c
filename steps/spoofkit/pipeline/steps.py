"""What each script of steps/ reads and writes.

Each function is named after its script. It takes the script's options and arguments, and returns its units of work.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from spoofkit.augment.noise_and_rir_lists import noise_rir_digest
from spoofkit.augment.settings import STRESS_CHANGES, OfflineAugmentOptions
from spoofkit.backends.table import FUSION, NETWORK
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import PARTIAL_FILE, write_bytes
from spoofkit.base.options import OptionValue, as_conf, as_text, build, option_fields, read_conf
from spoofkit.base.plugins import is_plugin_file
from spoofkit.features.plugin_options import read_front_end
from spoofkit.jobs.digests import fingerprint
from spoofkit.jobs.stamps import FEATURES_STAMP, Inputs, Stamp, is_of_this_format, read_stamp
from spoofkit.kaldi.datadir import DataDir
from spoofkit.kaldi.time_labels import RTTM, holds_time_labels
from spoofkit.kaldi.validate import validate
from spoofkit.models.config import Config, resolve
from spoofkit.models.model_dir import ModelDir, frame_file
from spoofkit.pretrained.names import with_initial_model
from spoofkit.training.inputs import front_end_settings, fusion_origin, make_way_for_training, training_inputs

Options = Mapping[str, str]


def _do_nothing() -> None:
    pass


class Target(NamedTuple):
    """A piece of work that is done or skipped as a whole."""

    stamp: Stamp
    clear: Callable[[], object] = _do_nothing  # makes way for it, when it is due
    follows: bool = False  # it is also due whenever an earlier one of its step is
    refresh: Callable[[], object] = _do_nothing  # cheap work that is done every time
    conclude: Callable[[], object] = _do_nothing  # writes its last output, once its jobs have ended

    def is_done(self) -> bool:
        self.refresh()
        return self.stamp.is_done()


def _remove(*paths: Path) -> None:
    for path in paths:
        path.unlink(missing_ok=True)


def _task_outputs(folder: Path, stem: str, suffix: str = "") -> list[Path]:
    """List the files STEM.NUMBER[SUFFIX] that the tasks of an array job wrote, and any partial files."""
    candidates = folder.glob(f"{stem}.*{suffix}")
    numbered = [path for path in candidates if path.name.removeprefix(f"{stem}.").removesuffix(suffix).isdecimal()]
    return [*numbered, *folder.glob(PARTIAL_FILE)]


def _tables(data: Path) -> list[Path]:
    return [*sorted(data.glob("utt2*")), data / "wav.scp", data / "segments", *filter(holds_time_labels, [data / RTTM])]


def make_feats(options: Options, conf: Path, *paths: Path) -> list[Target]:
    """There is one unit for each DATA OUT_DATA ARCHIVE_DIR in `paths`."""
    return list(map(partial(_features_of_set, options["storage"], conf), paths[::3], paths[1::3], paths[2::3]))


def _features_of_set(storage: str, conf: Path, data: Path, out: Path, archives: Path) -> Target:
    front_end = read_front_end(conf)
    settings = f"{storage} {fingerprint(front_end_settings(front_end, data))}"
    outputs = [out / "features.conf", out / "feats.scp", out / "utt2num_frames"]
    stamp = Stamp(out / FEATURES_STAMP, Inputs(settings, audio=[data]), outputs)

    def clear() -> None:
        validate(data, ["wav.scp"], False, True)
        _remove(out / "feats.compressed", *outputs, *_task_outputs(archives, "feats", ".ark"))

    def write_features_conf() -> None:
        # A user's front end is named relative to the config's folder, so a plain copy would not find it.
        content = as_conf(front_end).encode() if is_plugin_file(front_end.feature_type) else conf.read_bytes()
        write_bytes(out / "features.conf", content)

    return Target(stamp, clear, refresh=lambda: DataDir(data).copy_audio_tables(out), conclude=write_features_conf)


def finished_storage(out: Path) -> str:
    """Return how make_feats last stored the features of this data directory, or "" if it never did."""
    settings = read_stamp(out / FEATURES_STAMP).get("inputs", {}).get("settings", "")
    return settings.partition(" ")[0]


def change_audio(options: Options, data: Path, out: Path, audio: Path) -> list[Target]:
    """The first unit is the audio, and the second the data directory."""
    known = option_fields([OfflineAugmentOptions])
    (copying,) = build(
        [OfflineAugmentOptions], [OptionValue(name, text) for name, text in options.items() if name in known]
    )
    # Stamps hold this text, so another spelling would make every set of copies stale.
    settings = f"--copies={copying.copies} --rooms={as_text(copying.rooms)} --stress-trials={copying.stress_trials}"
    settings += as_conf(replace(copying, copies=1, rooms=False, stress_trials=0, noise_dir="", rir_dir=""))
    settings += noise_rir_digest(copying, data)
    label_files = []
    if copying.stress_trials:
        settings += f" {STRESS_CHANGES} changes"
        label_files.append(data / "utt2label")  # its sample is drawn from each class

    indexes = _task_outputs(audio, "index")
    inputs = Inputs(settings, label_files, audio=[data])
    audio_stamp = Stamp(audio / ".done", inputs, [audio / "audio.*.ark"])
    tables_stamp = Stamp(out / ".copies.done", Inputs(files=_tables(data)), [out / "wav.scp", out / "utt2spk"])
    return [
        Target(audio_stamp, clear=lambda: _remove(*indexes, *_task_outputs(audio, "audio", ".ark"))),
        Target(tables_stamp, follows=True),
    ]


def measure_cues(options: Options, data: Path, cues: Path) -> list[Target]:
    """The first unit is the table of cues, and any second one the trimmed data directory."""
    targets = [Target(Stamp(Path(f"{cues}.done"), Inputs(audio=[data]), [cues]))]
    if options["trimmed"]:
        out = Path(options["trimmed"])
        stamp = Stamp(out / ".trimmed.done", Inputs(files=_tables(data)), [out / "segments", out / "utt2spk"])
        targets.append(Target(stamp, follows=True))
    return targets


def read_training_config(conf: Path, backend: str, train: Path) -> Config:
    return with_initial_model(resolve(read_conf(conf), backend, data=train))


def _training(backend: str, conf: Path, data_dirs: Sequence[Path], folder: Path) -> list[Target]:
    config = read_training_config(conf, backend, data_dirs[0])
    model = ModelDir(folder)
    outputs = [model.metadata_file, model.weights_file]
    stamp = Stamp(folder / ".train.done", training_inputs(config, data_dirs), outputs)
    return [Target(stamp, clear=lambda: make_way_for_training(config, data_dirs, folder))]


def train_nnet(options: Options, conf: Path, train: Path, dev: Path, folder: Path) -> list[Target]:
    return _training(NETWORK, conf, [train, dev], folder)


def train_classic(options: Options, backend: Path, conf: Path, train: Path, folder: Path) -> list[Target]:
    return _training(str(backend), conf, [train], folder)


class _RawScores:
    """The files of raw scores in a model directory, with a stamp beside each."""

    def __init__(self, model: ModelDir) -> None:
        self._model = model
        self._folder = model.score_file("dev", raw=True).parent
        self._model_digest = cache(partial(model.digest, raw=True))

    def _remove_those_of_other_models(self) -> None:
        """Scores of an earlier model must not outlive it, even those of sets that are not asked for now."""
        for stamp_file in self._folder.glob(".*.done"):
            scored_by = read_stamp(stamp_file).get("inputs", {}).get("files", [])[-1:]
            if is_of_this_format(stamp_file) and scored_by != [self._model_digest()]:
                set_name = stamp_file.stem.removeprefix(".")
                score_files = [self._model.score_file(set_name, raw) for raw in (True, False)]
                _remove(stamp_file, *score_files, *map(frame_file, score_files))

    def target(self, set_name: str, data: Path, precision: str) -> Target:
        stamp_file = self._folder / f".{set_name}.done"
        tables = [data / table for table in self._model.tables_read] if self._model.exists() else []
        inputs = Inputs("" if precision == "auto" else precision, tables, data=[data], models=[self._model_digest])
        stamp = Stamp(stamp_file, inputs, self._model.score_files(set_name, raw=True))
        return Target(stamp, clear=self._remove_those_of_other_models)


def _all_score_files(model: ModelDir, set_names: Iterable[str]) -> list[Path]:
    """The step that writes the calibrated ones writes the raw ones too."""
    return [path for name in set_names for raw in (True, False) for path in model.score_files(name, raw)]


def _by_own_calibration(model: ModelDir, set_names: list[str]) -> Target:
    conversions = [(model.score_file(name, raw=True), model.score_file(name)) for name in set_names]

    def convert() -> None:
        from spoofkit.training.calibrating import write_calibrated  # planning need not wait for NumPy

        if model.calibration:
            write_calibrated(model, conversions)

    inputs = Inputs(" ".join(set_names), [model.calibration_file])
    stamp = Stamp(model.path / ".convert.done", inputs, _all_score_files(model, set_names))
    return Target(stamp, follows=True, conclude=convert)


def score(options: Options, folder: Path, *pairs: Path) -> list[Target]:
    """There is one unit for each SET=DATA in `pairs`, and a last one for the calibrated scores."""
    data_dirs = {}
    for pair in pairs:
        set_name, _, data = str(pair).partition("=")
        data_dirs[set_name] = Path(data)
    calibrate_on = options["calibrate-on"]
    if calibrate_on and calibrate_on not in data_dirs:
        raise SpoofkitError(f"--calibrate-on names {calibrate_on}, which is not among the sets.")

    model = ModelDir(folder)
    raw_scores = _RawScores(model)
    targets = [raw_scores.target(set_name, data, options["precision"]) for set_name, data in data_dirs.items()]

    if not calibrate_on:
        return [*targets, _by_own_calibration(model, list(data_dirs))]
    dev = data_dirs[calibrate_on]
    key_files = [dev / "utt2label", dev / "utt2uniq", *([dev / RTTM] if model.scores_frames else [])]
    inputs = Inputs(" ".join([calibrate_on, *data_dirs]), key_files)
    calibration = Stamp(
        folder / ".calibrate.done", inputs, [model.calibration_file, *_all_score_files(model, data_dirs)]
    )
    return [*targets, Target(calibration, follows=True)]


def fusion_settings(config: Config, fit_on: str) -> str:
    return fingerprint(sorted(config.as_conf().splitlines()), fit_on)


def fuse(options: Options, conf: Path, dev: Path, folder: Path, *member_folders: Path) -> list[Target]:
    config = resolve(read_conf(conf), FUSION)
    fusion = ModelDir(folder)
    members = list(map(ModelDir, member_folders))

    def score_files(model: ModelDir) -> list[Path]:
        return [model.score_file(set_name) for set_name in options["sets"].split()]

    def clear() -> None:
        fusion.make_way(fusion_origin(config, members))
        _remove(*map(fusion.score_file, members[0].scored_sets()))

    key_files = [dev / "utt2label", dev / "utt2uniq"]
    inputs = Inputs(
        fusion_settings(config, options["fit-on"]),
        files=[*key_files, *(path for member in members for path in score_files(member))],
        models=[member.digest for member in members],
    )
    outputs = [fusion.metadata_file, fusion.calibration_file, *score_files(fusion)]
    return [Target(Stamp(folder / ".fuse.done", inputs, outputs), clear)]


STEPS: dict[str, Callable[..., list[Target]]] = {
    step.__name__: step for step in (make_feats, change_audio, measure_cues, train_classic, train_nnet, score, fuse)
}


def start_stale(targets: Sequence[Target]) -> list[int]:
    """Make way for each stale one and begin its stamp. Return their indices."""
    due: list[int] = []
    for index, target in enumerate(targets):
        if (target.follows and due) or not target.is_done():
            target.clear()
            target.stamp.begin()
            due.append(index)
    return due
