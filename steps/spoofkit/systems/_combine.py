"""Calibrating a model on dev, and fusing models or score files."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from spoofkit._console import log
from spoofkit._errors import SpoofkitError, some
from spoofkit._files import locked
from spoofkit.kaldi._labels import bare_id
from spoofkit.scoring._calibration import Calibration, calibrate, with_threshold
from spoofkit.scoring._evaluation import WRONG_SIGN_EER
from spoofkit.scoring._fusion import Fusion, fit_fusion
from spoofkit.scoring._metrics import eer
from spoofkit.scoring._settings import FusionSettings, TrialOptions
from spoofkit.scoring._trials import Scores, read_key, read_own_scores, read_scores, write_scores
from spoofkit.systems import _store
from spoofkit.systems._config import Config, MemberSettings


def calibrate_model(folder: Path, dev_key: Path, raw_dev: Path, further: Sequence[tuple[Path, Path]]) -> None:
    """Fit on raw dev scores; then turn each further file of raw scores into a calibrated one."""
    _store.read_description(folder)
    scores = read_scores(raw_dev)
    key = read_key(dev_key, scored=scores)
    calibration = calibrate(key.align(scores, raw_dev), key.is_bonafide)
    _store.write_calibration(folder, calibration._asdict())
    for source, target in further:
        write_scores(target, ((name, calibration.apply(score)) for name, score in read_own_scores(source).items()))


def fuse_files(
    config: Config,
    key: Path,
    files: Mapping[str, Sequence[Path]],
    negate: Sequence[bool],
    folder: Path,
    calibrated: bool,
) -> None:
    """`files` holds, for dev and any other set, one score file of each system."""
    options = config[TrialOptions]
    scores = {
        name: [read_scores(path, options, flip) for path, flip in zip(paths, negate, strict=True)]
        for name, paths in files.items()
    }
    with locked(folder):
        fusion, calibration = _fit_and_write(config, key, files, scores, folder, calibrated)
        names = [str(path) for path in files["dev"]]
        _store.write_description(folder, config, fusion=fusion._asdict(), member_names=names, has_models=False)
        _store.write_calibration(folder, calibration._asdict())


def fuse_models(config: Config, key: Path, models: Sequence[Path], sets: Sequence[str], folder: Path) -> None:
    """The result holds its own copy of each model, so that it can be moved alone."""
    if any(model.resolve().is_relative_to(folder.resolve()) for model in models):
        raise SpoofkitError(f"{folder} would overwrite a model that it fuses. Name another folder.")
    descriptions = [_store.read_description(model)[1] for model in models]
    place = "scores/raw" if config[MemberSettings].raw_scores else "scores"
    sets = sets or sorted(set.intersection(*({file.stem for file in (m / place).glob("*.txt")} for m in models)))
    files = {name: [model / place / f"{name}.txt" for model in models] for name in dict.fromkeys(("dev", *sets))}
    if absent := [str(path) for paths in files.values() for path in paths if not path.is_file()]:
        raise SpoofkitError(f"there is no {some(absent)}. Score the models first (stage 5).")
    scores = {name: [read_own_scores(path) for path in paths] for name, paths in files.items()}
    with locked(folder):
        fusion, calibration = _fit_and_write(config, key, files, scores, folder, calibrated=True)
        shutil.rmtree(folder / _store.MEMBERS, ignore_errors=True)
        for number, model in enumerate(models, 1):
            _store.copy_model(model, folder / _store.MEMBERS / str(number))
        _store.write_description(
            folder,
            config,
            fusion=fusion._asdict(),
            member_names=[model.absolute().name for model in models],
            has_models=True,
            bandwidth=max(description.get("bandwidth", 0.0) for description in descriptions),
        )
        _store.write_calibration(folder, calibration._asdict())


def _fit_and_write(
    config: Config,
    key_path: Path,
    files: Mapping[str, Sequence[Path]],
    scores: Mapping[str, Sequence[Scores]],
    folder: Path,
    calibrated: bool,
) -> tuple[Fusion, Calibration]:
    if (folder / _store.WEIGHTS).exists():
        raise SpoofkitError(f"{folder} holds a trained model, which a fusion would overwrite. Name another folder.")
    settings, options = config[FusionSettings], config[TrialOptions]
    key = read_key(key_path, options, {name for member in scores["dev"] for name in member})
    pairs = zip(scores["dev"], files["dev"], strict=True)
    dev = np.column_stack([key.align(member, path, options.ignore_extra) for member, path in pairs])
    tables = {name: _joined(members, files[name]) for name, members in scores.items() if name != "dev"}
    for column, path in zip(dev.T, files["dev"], strict=True):
        if eer(column, key.is_bonafide) > WRONG_SIGN_EER:
            log.warning(f"{path} is worse than chance on dev. If its higher scores mean spoof, pass --higher-is-spoof.")
    if settings.method == "weighted" and "train" not in tables:
        log.warning("there are no train scores, so the systems are standardised on dev instead")

    fusion = fit_fusion(settings, dev, key.is_bonafide, tables["train"][1] if "train" in tables else None)
    fused_dev = fusion.apply(dev)
    if calibrated and settings.method != "logistic":
        calibration = calibrate(fused_dev, key.is_bonafide)
    else:
        calibration = with_threshold(1.0, 0.0, fused_dev, key.is_bonafide)
    (folder / _store.DESCRIPTION).unlink(missing_ok=True)
    spelled = {bare_id(name): name for name in scores["dev"][0]}
    for name, (ids, table) in {"dev": ([spelled.get(name, name) for name in key.ids], dev), **tables}.items():
        fused = fusion.apply(table).tolist()
        write_scores(folder / f"scores/{name}.txt", zip(ids, map(calibration.apply, fused), strict=True))
    weights = " ".join(f"{weight:.3f}" for weight in fusion.weights)
    log.info(f"weights {weights}, bias {fusion.bias:.3f}; dev EER {eer(fused_dev, key.is_bonafide):.2%}")
    return fusion, calibration


def _joined(members: Sequence[Scores], paths: Sequence[Path]) -> tuple[list[str], np.ndarray]:
    ids = list(members[0])
    for member, path in zip(members, paths, strict=True):
        if differing := sorted(member.keys() ^ members[0].keys()):
            raise SpoofkitError(f"only one of {paths[0]} and {path} has {some(differing)}. Score the same trials.")
    return ids, np.array([[member[name] for name in ids] for member in members]).T
