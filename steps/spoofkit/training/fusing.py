"""Fusing models or score files into a model directory."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.files import locked
from spoofkit.jobs.digests import digest_of, fingerprint
from spoofkit.models.config import Config, MemberSettings, SystemSettings
from spoofkit.models.fusion_inputs import FusionInput, fusion_inputs
from spoofkit.models.metadata import ModelKind, ModelMetadata
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.origin import Origin, Writer
from spoofkit.scoring.calibration import Calibration, calibrate, with_threshold
from spoofkit.scoring.evaluation import WRONG_SIGN_EER
from spoofkit.scoring.fusion import AndFusion, LinearFusion, fit_fusion
from spoofkit.scoring.metrics import eer
from spoofkit.scoring.settings import AND_METHOD, FusionSettings, TrialOptions
from spoofkit.scoring.trials import Scores, read_key, read_own_scores, read_scores, write_scores
from spoofkit.sheets.labels import bare_id
from spoofkit.training.calibrating import (
    audio_of_key,
    count_independent_trials,
    measure_dev_errors,
    prefer_stored,
    typical_spoof_score,
)
from spoofkit.training.inputs import fusion_origin


class _ScoreFile(NamedTuple):
    """One member's scores of one set."""

    path: Path
    scores: Scores
    is_sign_known: bool = False  # one of our models made it


class _ScoreTable(NamedTuple):
    """All the members' scores of one set."""

    ids: list[str]
    scores: np.ndarray  # (trials, members)


class _FittedFusion(NamedTuple):
    fusion: LinearFusion
    calibration: Calibration
    dev_errors: dict[str, Any]
    tables: dict[str, _ScoreTable]  # by set
    typical_spoof: float | None


def fuse_files(
    config: Config,
    key: Path,
    files: Mapping[str, Sequence[Path]],
    negate: Sequence[bool],
    folder: Path,
    calibrated: bool,
) -> None:
    """Fuse score files. `files` holds, for dev and any other set, one file of each system."""
    if config[FusionSettings].method == AND_METHOD:
        raise SpoofkitError("--method=all needs each system's threshold, which a score file lacks. Give --model.")
    target = ModelDir.for_writing(folder, Writer.FUSE)
    score_files = {
        set_name: [
            _ScoreFile(path, read_scores(path, config[TrialOptions], is_negated))
            for path, is_negated in zip(paths, negate, strict=True)
        ]
        for set_name, paths in files.items()
    }
    fitted = _fit(config, key, score_files, target, calibrated, "dev")
    metadata = ModelMetadata(
        ModelKind.LINEAR_FUSION,
        member_names=tuple(map(str, files["dev"])),
        linear_fusion=fitted.fusion._asdict(),
        can_score_audio=False,
    )
    origin = Origin(Writer.FUSE, fingerprint(config.as_conf(), negate, list(map(digest_of, files["dev"]))))
    with _writing_fusion(target, origin, [], list(files)) as new:
        new.write_metadata(config, metadata)
        new.write_seen_audio(audio_of_key(key)._replace(is_complete=False))  # score files say nothing of training
        _write_fitted(new, fitted)


def fuse_models(
    config: Config, key: Path, members: Sequence[ModelDir], set_names: Sequence[str], folder: Path, dev: str = "dev"
) -> None:
    """Fuse scored models. Without `set_names`, every set that all of them have scored is fused."""
    target = ModelDir.for_writing(folder, Writer.FUSE)
    _refuse_to_overwrite(members, folder)
    inputs = fusion_inputs(config[MemberSettings], _names_of(members))
    pairs = list(zip(members, inputs, strict=True))
    if not set_names:
        scored = [set(member.scored_sets(fusion_input.is_raw)) for member, fusion_input in pairs]
        set_names = sorted(set.intersection(*scored))
    set_names = list(dict.fromkeys([dev, *set_names]))
    if config[FusionSettings].method == AND_METHOD:
        fuse_and(config, members, folder, set_names)
        return

    score_files = {name: [_read_fusion_input(*pair, name) for pair in pairs] for name in set_names}
    fitted = _fit(config, key, score_files, target, True, dev, [fusion_input.weight for fusion_input in inputs])
    metadata = replace(_describe_members(ModelKind.LINEAR_FUSION, members), linear_fusion=fitted.fusion._asdict())
    with _writing_fusion(target, fusion_origin(config, members), members, set_names) as new:
        new.write_metadata(config, metadata)
        new.write_seen_audio(audio_of_key(key))
        _write_fitted(new, fitted)


def fuse_and(config: Config, members: Sequence[ModelDir], folder: Path, set_names: Sequence[str] = ()) -> None:
    """Make the AND fusion of models, each at its own threshold. Nothing is fitted."""
    target = ModelDir.for_writing(folder, Writer.FUSE)
    _refuse_to_overwrite(members, folder)
    for member in members:
        member.require_audio_model()
    fusion = AndFusion([member.threshold for member in members])
    tables = {name: _tabulate([_read_score_file(member.score_file(name)) for member in members]) for name in set_names}

    with _writing_fusion(target, fusion_origin(config, members), members, set_names) as new:
        write_and_fusion(new, config, members)
        for name, table in tables.items():
            write_scores(new.score_file(name), zip(table.ids, fusion.apply(table.scores).tolist(), strict=True))
    log.info(f"{folder} passes only what each of its {len(members)} members passes")


def write_and_fusion(new: ModelDir, config: Config, members: Sequence[ModelDir]) -> None:
    """Write all of an AND fusion but the copies of its members."""
    thresholds = [member.threshold for member in members]
    new.write_metadata(config, replace(_describe_members(ModelKind.AND_FUSION, members), member_thresholds=thresholds))
    new.write_calibration(Calibration(scale=1.0, offset=0.0, threshold=0.0))


def _refuse_to_overwrite(members: Sequence[ModelDir], target: Path) -> None:
    if any(member.path.resolve().is_relative_to(target.resolve()) for member in members):
        raise SpoofkitError(f"{target} would overwrite a model that it fuses. Name another folder.")


def _names_of(members: Sequence[ModelDir]) -> tuple[str, ...]:
    return tuple(Path(os.path.abspath(member.path)).name for member in members)


def _describe_members(kind: ModelKind, members: Sequence[ModelDir]) -> ModelMetadata:
    return ModelMetadata(
        kind,
        member_names=_names_of(members),
        can_score_audio=all(member.metadata.can_score_audio for member in members),
        bandwidth=max(member.metadata.bandwidth or 0.0 for member in members),
        train_sets={name: counts for member in members for name, counts in member.metadata.train_sets.items()},
    )


@contextmanager
def _writing_fusion(
    target: ModelDir, origin: Origin, members: Sequence[ModelDir], set_names: Sequence[str]
) -> Iterator[ModelDir]:
    """Yield the new fusion, for its own files. It holds a copy of each member, so it can be moved."""
    with locked(target.path), target.writing(origin, *(f"scores/{name}.txt" for name in set_names)) as new:
        for number, member in enumerate(members, 1):
            member.copy_to(new.member(number))
        yield new


def _read_score_file(path: Path) -> _ScoreFile:
    if not path.is_file():
        raise SpoofkitError(f"there is no {path}. Score the models first (stage 5).")
    return _ScoreFile(path, read_own_scores(path))


def _read_fusion_input(member: ModelDir, fusion_input: FusionInput, set_name: str) -> _ScoreFile:
    path, stored, _ = _read_score_file(fusion_input.score_file(member, set_name))
    converted = fusion_input.from_score_file(member, np.array(list(stored.values())))
    return _ScoreFile(path, dict(zip(stored, converted.tolist(), strict=True)), member.metadata.can_score_audio)


def _tabulate(files: Sequence[_ScoreFile]) -> _ScoreTable:
    first = files[0]
    for path, scores, _ in files:
        if differing := sorted(scores.keys() ^ first.scores.keys()):
            raise SpoofkitError(
                f"only one of {first.path} and {path} has {summarise_list(differing)}. Score the same trials."
            )
    ids = list(first.scores)
    return _ScoreTable(ids, np.array([[file.scores[name] for name in ids] for file in files]).T)


def _fit(
    config: Config,
    key_path: Path,
    score_files: Mapping[str, Sequence[_ScoreFile]],
    target: ModelDir,
    calibrated: bool,
    fit_on: str,
    shares: Sequence[float] = (),
) -> _FittedFusion:
    """Fit the weights and the calibration on the set `fit_on`. `shares` are the members' weights in an average."""
    settings = config[FusionSettings]
    options = config[TrialOptions]
    dev_files = score_files[fit_on]
    key = read_key(key_path, options, {name for file in dev_files for name in file.scores})
    dev = np.column_stack([key.align(file.scores, file.path, options.ignore_extra) for file in dev_files])
    tables = {name: _tabulate(files) for name, files in score_files.items() if name != fit_on}

    for column, file in zip(dev.T, dev_files, strict=True):
        if not file.is_sign_known and eer(column, key.is_bonafide) > WRONG_SIGN_EER:
            log.warning(
                f"{file.path} is worse than chance on dev. If its higher scores mean spoof, pass --higher-is-spoof."
            )
    if settings.method == "weighted" and "train" not in tables:
        log.warning("there are no train scores, so the systems are standardised on dev instead")
    fusion = fit_fusion(settings, dev, key.is_bonafide, tables["train"].scores if "train" in tables else None, shares)
    fused_dev = fusion.apply(dev)

    gives_llrs = settings.method == "logistic"
    if calibrated and not gives_llrs:
        calibration = calibrate(fused_dev, key.is_bonafide)
    else:
        calibration = with_threshold(1.0, 0.0, fused_dev, key.is_bonafide)
    if calibrated or gives_llrs:
        calibration = calibration.with_llr_bounds(*count_independent_trials(key, key_path))
    calibration = calibration.with_min_bpcer(config[SystemSettings].least_rejected, fused_dev[key.is_bonafide])
    if target.exists():
        calibration = prefer_stored(calibration, target)

    spelling_of = {bare_id(name): name for name in dev_files[0].scores}
    tables[fit_on] = _ScoreTable([spelling_of.get(name, name) for name in key.ids], dev)
    dev_errors = measure_dev_errors(calibration, fused_dev, key, key_path)
    typical_spoof = typical_spoof_score(calibration, fused_dev, key.is_bonafide)
    return _FittedFusion(fusion, calibration, dev_errors, tables, typical_spoof)


def _write_fitted(new: ModelDir, fitted: _FittedFusion) -> None:
    new.write_calibration(fitted.calibration, fitted.dev_errors, fitted.typical_spoof)
    for name, table in fitted.tables.items():
        scores = map(fitted.calibration.apply, fitted.fusion.apply(table.scores).tolist())
        write_scores(new.score_file(name), zip(table.ids, scores, strict=True))
    weights = " ".join(f"{weight:.3f}" for weight in fitted.fusion.weights)
    log.info(f"weights {weights}, bias {fitted.fusion.bias:.3f}; dev EER {fitted.dev_errors['eer']:.2%}")
