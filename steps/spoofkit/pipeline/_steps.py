"""What each script of steps/ reads and writes. Each function takes its options and arguments, and gives its units of
work, in order."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from spoofkit.augment._augment_settings import STRESS_CHANGES, CopyOptions
from spoofkit.augment._sound_lists import sounds_digest
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._files import PARTIAL_FILE, write_bytes
from spoofkit.base._options import Assignment, as_conf, as_text, build, option_fields, read_conf
from spoofkit.base._own_code import is_own_file
from spoofkit.features._own_options import read_front_end
from spoofkit.jobs._digests import digest_of, fingerprint
from spoofkit.jobs._earlier_stamps import text_of, vouches
from spoofkit.jobs._stamps import FEATURES_STAMP, Inputs, Stamp, read_stamp
from spoofkit.kaldi._datadir import DataDir
from spoofkit.kaldi._validate import validate
from spoofkit.systems import _store
from spoofkit.systems._config import resolve
from spoofkit.training._aside import set_aside
from spoofkit.training._training_inputs import front_end_settings, training_inputs

Options = Mapping[str, str]


class Unit(NamedTuple):
    stamp: Stamp
    clear: Callable[[], object] = lambda: None  # makes way for it, when it is due
    follows: bool = False  # it is also due whenever an earlier unit is
    refresh: Callable[[], object] = lambda: None  # cheap work that is done every time
    conclude: Callable[[], object] = lambda: None  # its last output, once its jobs have ended

    def is_done(self) -> bool:
        self.refresh()
        return self.stamp.is_done()


def _remove(*paths: Path) -> None:
    for path in paths:
        path.unlink(missing_ok=True)


def _numbered(folder: Path, before: str, after: str = "") -> list[Path]:
    """What the tasks of an array job wrote, whole or in part."""
    whole = (
        path
        for path in folder.glob(f"{before}.*{after}")
        if path.name[len(before) + 1 :].removesuffix(after).isdecimal()
    )
    return [*whole, *folder.glob(PARTIAL_FILE)]


def _tables(data: Path) -> list[Path]:
    return [*sorted(data.glob("utt2*")), data / "wav.scp", data / "segments"]


def make_feats(options: Options, conf: Path, *paths: Path) -> list[Unit]:
    def unit(data: Path, out: Path, archives: Path) -> Unit:
        def clear() -> None:
            validate(data, ["wav.scp"], False, True)
            _remove(out / "feats.compressed", *stamp.outputs, *_numbered(archives, "feats", ".ark"))

        def describe() -> None:
            """A user's own front end is named from the config's folder, so a copy would not find it."""
            content = as_conf(front_end).encode() if is_own_file(front_end.feature_type) else conf.read_bytes()
            write_bytes(out / "features.conf", content)

        storage, front_end = options["storage"], read_front_end(conf)
        settings = f"{storage} {fingerprint(front_end_settings(front_end, data))}"
        outputs = [out / "features.conf", out / "feats.scp", out / "utt2num_frames"]
        stamp = Stamp(out / FEATURES_STAMP, Inputs(settings, audio=[data]), outputs, [conf], f"{storage} ")
        return Unit(stamp, clear, refresh=lambda: DataDir(data).copy_audio_tables(out), conclude=describe)

    return list(map(unit, paths[::3], paths[1::3], paths[2::3]))


def finished_storage(out: Path) -> str:
    """How make_feats last left the features of this data directory."""
    stamp = out / FEATURES_STAMP
    return (text_of(stamp) or read_stamp(stamp).get("inputs", {}).get("settings", "")).partition(" ")[0]


def change_audio(options: Options, data: Path, out: Path, audio: Path) -> list[Unit]:
    (how,) = build(
        [CopyOptions], [Assignment(*pair) for pair in options.items() if pair[0] in option_fields([CopyOptions])]
    )
    settings = f"--copies={how.copies} --rooms={as_text(how.rooms)} --stress-trials={how.stress_trials}"
    later = replace(how, copies=1, rooms=False, stress_trials=0, noise_dir="", rir_dir="")  # than the first stamps
    settings += (
        as_conf(later) + sounds_digest(how, data) + f" {STRESS_CHANGES} changes" * (is_stress := how.stress_trials > 0)
    )
    labels = [data / "utt2label"] * is_stress  # only the stress test's sample depends on them
    indexes = _numbered(audio, "index")
    made = Stamp(audio / ".done", Inputs(settings, labels, [data]), [audio / "audio.*.ark"], indexes, f"{settings} ")
    listed = Stamp(out / ".copies.done", Inputs(files=_tables(data)), [out / "wav.scp", out / "utt2spk"])
    return [Unit(made, lambda: _remove(*indexes, *_numbered(audio, "audio", ".ark"))), Unit(listed, follows=True)]


def measure_cues(options: Options, data: Path, cues: Path) -> list[Unit]:
    units = [Unit(Stamp(Path(f"{cues}.done"), Inputs(audio=[data]), [cues]))]
    if options["trimmed"]:
        out = Path(options["trimmed"])
        stamp = Stamp(out / ".trimmed.done", Inputs(files=_tables(data)), [out / "segments", out / "utt2spk"])
        units.append(Unit(stamp, follows=True))
    return units


def train_nnet(options: Options, conf: Path, *paths: Path, backend: str = "nnet") -> list[Unit]:
    *sets, model = paths
    config = resolve(read_conf(conf), backend, data=sets[0])
    outputs = [model / _store.DESCRIPTION, model / _store.WEIGHTS]
    stamp = Stamp(model / ".train.done", training_inputs(config, sets), outputs, [conf])
    return [Unit(stamp, lambda: set_aside(config, model, is_stale=stamp.path.exists()))]


def train_classic(options: Options, backend: Path, *paths: Path) -> list[Unit]:
    return train_nnet(options, *paths, backend=str(backend))


def score(options: Options, model: Path, *pairs: Path) -> list[Unit]:
    sets = {name: Path(data) for name, _, data in (str(pair).partition("=") for pair in pairs)}
    if (dev := sets.get(options["calibrate-on"])) is None:
        raise SpoofkitError(f"--calibrate-on names {options['calibrate-on']}, which is not among the sets.")
    raw, description = model / "scores/raw", model / _store.DESCRIPTION

    def clear() -> None:
        """Scores of an earlier model must not outlive it, even those of sets that are not asked for now."""
        for stamp in raw.glob(".*.done"):
            if read_stamp(stamp).get("inputs", {}).get("files") != [digest_of(description)] and not is_current(stamp):
                _remove(stamp, *(folder / f"{stamp.stem[1:]}.txt" for folder in (raw, raw.parent)))

    def is_current(stamp: Path) -> bool:
        return bool(text_of(stamp)) and vouches(raw / ".model", description)

    def unit(name: str) -> Unit:
        path = raw / f".{name}.done"
        opening = "" if is_current(path) else "of another model"
        return Unit(
            Stamp(path, Inputs(files=[description], data=[sets[name]]), [raw / f"{name}.txt"], (), opening), clear
        )

    inputs = Inputs(" ".join([options["calibrate-on"], *sets]), [dev / "utt2label", dev / "utt2uniq"])
    outputs = [model / _store.CALIBRATION, *(folder / f"{name}.txt" for name in sets for folder in (raw, raw.parent))]
    return [*map(unit, sets), Unit(Stamp(model / ".calibrate.done", inputs, outputs), follows=True)]


def fuse(options: Options, conf: Path, dev: Path, fusion: Path, *models: Path) -> list[Unit]:
    def clear() -> None:
        set_aside(config, fusion, models)
        _remove(*(fusion / "scores" / path.name for path in models[0].glob("scores/*.txt")))

    config = resolve(read_conf(conf), "fusion")
    names = [_store.DESCRIPTION, _store.CALIBRATION, *(f"scores/{name}.txt" for name in options["sets"].split())]
    files = [dev / "utt2label", dev / "utt2uniq", *(model / name for model in models for name in names)]
    inputs = Inputs(fingerprint(sorted(config.as_conf().splitlines()), options["fit-on"]), files)
    return [Unit(Stamp(fusion / ".fuse.done", inputs, [fusion / name for name in names], [conf]), clear)]


STEPS: dict[str, Callable[..., list[Unit]]] = {
    step.__name__: step for step in (make_feats, change_audio, measure_cues, train_classic, train_nnet, score, fuse)
}


def begin_due(units: Sequence[Unit]) -> list[int]:
    """The places of those that are stale. Each has been made way for, and begun."""
    due: list[int] = []
    for place, unit in enumerate(units):
        if (unit.follows and due) or not unit.is_done():
            unit.clear()
            unit.stamp.begin()
            due.append(place)
    return due
