"""Bringing a work folder of an earlier format up to date, so that what it finished is not done again.

| Format | Its stamps |
|---|---|
| 1 | Text. It knows files by their `cksum`, and audio by the dates in its data directory's cache |
| 2 | JSON. It knows a model by its model.json alone |
| 3 | As today, but with the earlier names of two options |
"""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from spoofkit.augment.settings import STRESS_SET, OfflineAugmentOptions
from spoofkit.backends.table import FUSION
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import write_bytes, write_text
from spoofkit.base.options import read_conf
from spoofkit.jobs.stamps import FEATURES_STAMP, Inputs, Stamp, is_of_this_format, read_stamp
from spoofkit.kaldi.datadir import AUDIO_CACHE, recording_version
from spoofkit.kaldi.tables import read_table
from spoofkit.models.config import resolve
from spoofkit.models.metadata import ModelKind
from spoofkit.models.migration import RENAMED_OPTIONS
from spoofkit.models.model_dir import ModelDir
from spoofkit.pipeline.plan import Plan, StepCall
from spoofkit.pipeline.relocation import LOCATION, follow_move
from spoofkit.pipeline.steps import finished_storage, fusion_settings, read_training_config
from spoofkit.report.earlier_runs import ScoreStamps
from spoofkit.report.selection import scored_folders
from spoofkit.training.inputs import training_inputs
from spoofkit.training.migration import (
    FORMAT_1_TABLES,
    EarlierConfig,
    checksum,
    format_1_stamp_lists,
    format_1_text,
    with_earlier_names,
)

_STAMPS = ("data/*/.*.done", "feats/_audio/*/.done", "exp/*/.train.done", "exp/*/.fuse.done", "exp/*/scores/**/.*.done")
_CHECKSUM = re.compile(r"(?<!\S)\d+ \d+(?!\S)")
_CHECKSUM_OF_NOTHING = "4294967295 0"


class _EarlierForms(NamedTuple):
    """How the earlier formats stamped a piece of work, where that differs from today."""

    inputs: Sequence[Inputs] = ()  # in formats 2 and 3
    files: Sequence[Path] = ()  # format 1 has their checksums, in place of the settings and the models
    prefix: str = ""  # with which format 1's text begins


def _of_training(row: StepCall, stamp: Stamp) -> _EarlierForms:
    conf = Path(str(row.words[0 if row.step == "train_nnet" else 1]))
    config = EarlierConfig.of(read_training_config(conf, "", stamp.inputs.data[0]))
    return _EarlierForms([training_inputs(config, stamp.inputs.data)], [conf])


def _of_raw_scores(row: StepCall, stamp: Stamp) -> _EarlierForms:
    model = ModelDir(Path(str(row.words[0])))
    is_single = model.exists() and model.kind is ModelKind.SINGLE  # a fusion's model.json covers no members
    by_metadata = Inputs(files=[model.metadata_file], data=stamp.inputs.data)
    is_of_this_model = format_1_stamp_lists(stamp.path.with_name(".model"), model.metadata_file)
    return _EarlierForms([by_metadata] if is_single else [], by_metadata.files, "" if is_of_this_model else "no stamp")


def _of_fusion(row: StepCall, stamp: Stamp) -> _EarlierForms:
    conf, dev, _, *folders = (Path(str(word)) for word in row.words)
    settings = fusion_settings(EarlierConfig.of(resolve(read_conf(conf), FUSION)), str(row.options["fit-on"]))
    files = [dev / "utt2label", dev / "utt2uniq"]
    for member in map(ModelDir, folders):
        files += [member.metadata_file, member.calibration_file]
        files += map(member.score_file, str(row.options["sets"]).split())
    return _EarlierForms([replace(stamp.inputs, settings=settings), Inputs(settings, files)], [conf, *files])


def _earlier_forms(row: StepCall, stamp: Stamp) -> _EarlierForms:
    if row.step == "make_feats":
        return _EarlierForms(files=[Path(str(row.words[0]))], prefix=f"{row.options['storage']} ")
    if row.step == "change_audio" and stamp.inputs.audio:
        return _EarlierForms(files=list(stamp.path.parent.glob("index.*")), prefix=f"{stamp.inputs.settings} ")
    if row.step in ("train_classic", "train_nnet"):
        return _of_training(row, stamp)
    if row.step == "score" and stamp.inputs.models:
        return _of_raw_scores(row, stamp)
    return _of_fusion(row, stamp) if row.step == "fuse" else _EarlierForms()


def _checksums(paths: Iterable[Path]) -> set[str]:
    def as_it_was(path: Path) -> bytes:
        return with_earlier_names(path.read_text()).encode() if path.suffix == ".conf" else path.read_bytes()

    return {checksum(as_it_was(path)) for path in paths if path.is_file()} - {_CHECKSUM_OF_NOTHING}


def _has_same_dates(data: Path) -> bool:
    if not (data / AUDIO_CACHE).is_file() or not (data / "wav.scp").is_file():
        return True
    cached = read_table(data / AUDIO_CACHE)
    entries = read_table(data / "wav.scp")
    return all(cached[name].startswith(recording_version(entries[name])) for name in cached.keys() & entries.keys())


def _holds_in_format_1(stamp: Stamp, earlier: _EarlierForms) -> bool:
    """Tell whether every checksum in the stamp is still that of a file of the step, and no result of it is new."""
    text = format_1_text(stamp.path)
    if not text.startswith(earlier.prefix):
        return False
    data_dirs = (*stamp.inputs.audio, *stamp.inputs.data)
    results = [path for path in stamp.output_files() if path.suffix != ".ark"]
    if "stored or not" in text:  # the features were ours then
        for data in data_dirs:
            if not format_1_stamp_lists(data / FEATURES_STAMP, data / "feats.scp"):
                results.append(data / "feats.scp")

    tables = [data / name for data in data_dirs for name in FORMAT_1_TABLES]
    present = _checksums([*tables, *stamp.inputs.files, *earlier.files, *results])
    unexplained = re.sub("|".join([_CHECKSUM_OF_NOTHING, *present]), " ", text)
    if unexplained == text or _CHECKSUM.search(unexplained):
        return False

    archive_sizes = [f"{path.stat().st_size} " for path in stamp.output_files() if path.suffix == ".ark"]
    lists_every_result = all(mark in text for mark in (*_checksums(results), *archive_sizes))
    return lists_every_result and all(map(_has_same_dates, data_dirs))


def _holds_as_json(stamp: Stamp, earlier_inputs: Sequence[Inputs]) -> bool:
    return any(replace(stamp, inputs=inputs).is_done() for inputs in (stamp.inputs, *earlier_inputs))


def _is_earlier(stamp_file: Path) -> bool:
    return stamp_file.is_file() and not is_of_this_format(stamp_file)


def _earlier_stamps(plan: Plan) -> Iterator[tuple[Stamp, _EarlierForms]]:
    """Yield each stamp of the plan that is of an earlier format, in the order of the run."""
    if trials := plan.options.stress_trials:  # in a folder that was moved, eval's audio cannot be found yet
        plan.copies[STRESS_SET] = "eval", OfflineAugmentOptions(stress_trials=trials)
    storage_of = {}
    for archives in plan.all_archives:
        data = archives.paths[1]
        storage_of[archives.name] = format_1_text(data / FEATURES_STAMP).partition(" ")[0] or finished_storage(data)
    for row in chain.from_iterable(plan.tables(storage_of).values()):
        with suppress(SpoofkitError):  # the folder has no such system
            stamps = [target.stamp for target in row.targets() if _is_earlier(target.stamp.path)]
            yield from ((stamp, _earlier_forms(row, stamp)) for stamp in stamps)


def _migrate_report_stamps(plan: Plan) -> None:
    """They tell which systems of earlier runs the report keeps, so these are not only the plan's."""
    score_stamps = ScoreStamps(plan.data, plan.exp)
    for model in map(ModelDir, scored_folders(plan.exp)):
        with suppress(SpoofkitError):  # it is damaged, or its data is gone
            members = model.metadata.member_names if model.exists() else ()
            files = [model.metadata_file, *(ModelDir(plan.exp / name).metadata_file for name in members)]
            is_verifiable = not members or model.metadata.can_score_audio  # all external scores have one model.json
            for stamp in score_stamps.of(model.path).values():
                earlier = [Inputs(stamp.inputs.settings, files)] if is_verifiable else []
                if _is_earlier(stamp.path) and _holds_as_json(stamp, earlier):
                    stamp.record()


def _rename_options(conf: Path) -> None:
    stored = text = conf.read_text()
    for earlier, present in RENAMED_OPTIONS.items():
        text = text.replace(f"--{earlier}=", f"--{present}=")
    if text != stored:
        write_text(conf, text)


def _record_location_of_format_1(work: Path) -> None:
    """Format 1 told where the folder lay only in the stamps of its features."""
    for stamp_file in work.glob(f"data/*/{FEATURES_STAMP}"):
        match = re.match(r"\w+ (?P<work>/.*)/feats/[^/]+/[^/]+ \d", format_1_text(stamp_file))
        if match and not (work / LOCATION).exists():
            write_bytes(work / LOCATION, os.fsencode(match["work"]))


def migrate(plan: Plan) -> None:
    """Rewrite each stamp that still holds. Call it before stage 0, which would invalidate those of format 1."""
    if not any(_is_earlier(path) for pattern in _STAMPS for path in plan.work.glob(pattern)):
        return
    for conf in plan.exp.glob("conf/systems/*.conf"):
        _rename_options(conf)
    _record_location_of_format_1(plan.work)

    # A checksum covers the paths in a table, and so holds only before a move is followed. JSON holds only after.
    stamps = list(_earlier_stamps(plan))
    holding = [stamp for stamp, earlier in stamps if format_1_text(stamp.path) and _holds_in_format_1(stamp, earlier)]
    follow_move(plan.work)
    for stamp, earlier in stamps:
        with suppress(SpoofkitError):
            if stamp in holding or (read_stamp(stamp.path) and _holds_as_json(stamp, earlier.inputs)):
                stamp.record()
    _migrate_report_stamps(plan)
