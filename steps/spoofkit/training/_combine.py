"""Calibrating a model on dev, and fusing models or score files."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError, some
from spoofkit.base._files import locked
from spoofkit.kaldi._datadir import DataDir
from spoofkit.scoring._calibration import Calibration, calibrate, with_threshold
from spoofkit.scoring._evaluation import WRONG_SIGN_EER
from spoofkit.scoring._fusion import Fusion, fit_fusion
from spoofkit.scoring._metrics import eer
from spoofkit.scoring._scoring_settings import FusionSettings, TrialOptions
from spoofkit.scoring._trials import Key, Scores, read_key, read_own_scores, read_scores, write_scores
from spoofkit.sheets._labels import bare_id
from spoofkit.systems import _store
from spoofkit.systems._config import Config, MemberSettings, SystemSettings
from spoofkit.systems._locating import locate
from spoofkit.systems._members import Role, roles


def calibrate_model(
    folder: Path, dev_key: Path, raw_dev: Path, further: Sequence[tuple[Path, Path]], keep: bool = False
) -> None:
    """Fit on raw dev scores; then turn each further file of raw scores into a calibrated one."""
    share = _store.read_description(folder)[0][SystemSettings].least_rejected
    scores = read_scores(raw_dev)
    key = read_key(dev_key, scored=scores)
    dev = key.align(scores, raw_dev)
    calibration = calibrate(dev, key.is_bonafide).within(*_independent_trials(key, dev_key))
    calibration = calibration.rejecting(share, dev[key.is_bonafide])
    calibration = _as_stored(calibration, folder) if keep else calibration
    _store.write_calibration(folder, calibration._asdict(), _dev_errors(calibration, dev, key, dev_key))
    for source, target in further:
        write_scores(target, ((name, calibration.apply(score)) for name, score in read_own_scores(source).items()))


def _dev_errors(calibration: Calibration, raw: np.ndarray, key: Key, path: Path) -> dict[str, Any]:
    accepted = np.array([calibration.apply(score) > calibration.threshold for score in raw.tolist()])
    return {
        "bonafide": int(key.is_bonafide.sum()),
        "spoof": int((~key.is_bonafide).sum()),
        "copies": len(raw) - sum(_independent_trials(key, path)),
        "eer": eer(raw, key.is_bonafide),
        "rejected": float((~accepted[key.is_bonafide]).mean()),
        "accepted": float(accepted[~key.is_bonafide].mean()),
    }


def _independent_trials(key: Key, path: Path) -> tuple[int, int]:
    """Of each class. The copies of a recording count once."""
    originals = key.ids
    if (path / "utt2uniq").is_file():
        by_id = {bare_id(name): original for name, original in DataDir(path).table("utt2uniq").items()}
        originals = [by_id.get(name, name) for name in key.ids]
    bonafide, spoof = (len(set(np.array(originals)[side])) for side in (key.is_bonafide, ~key.is_bonafide))
    return bonafide, spoof


def _as_stored(calibration: Calibration, folder: Path) -> Calibration:
    """The folder's own, if it is the same line. So a model from before the bounds keeps its scores in a new run."""
    stored = Calibration(**values) if (values := _store.read_calibration(folder)) else calibration
    old, new = ([each.scale, each.offset, each.unbounded(each.threshold)] for each in (stored, calibration))
    return stored if np.allclose(old, new, atol=1e-3) else calibration


def _scores_path(model: Path, name: str, raw: bool) -> Path:
    path = model / f"scores/{'raw/' * raw}{name}.txt"
    if not path.is_file():
        raise SpoofkitError(f"there is no {path}. Score the models first (stage 5).")
    return path


def _member_scores(model: Path, name: str, role: Role) -> tuple[Path, Scores]:
    path = _scores_path(model, name, role.is_raw)
    scores, values = read_own_scores(path), None if role.is_raw else _store.read_calibration(model)
    linear = np.array(list(map(Calibration(**values).unbounded if values else float, scores.values())))
    return path, dict(zip(scores, role.entering(linear).tolist(), strict=True))


def fuse_files(
    config: Config,
    key: Path,
    files: Mapping[str, Sequence[Path]],
    negate: Sequence[bool],
    folder: Path,
    calibrated: bool,
) -> None:
    """`files` holds, for dev and any other set, one score file of each system."""
    if config[FusionSettings].method == "all":
        raise SpoofkitError("--method=all needs each system's threshold, which a score file lacks. Give --model.")
    options = config[TrialOptions]
    scores = {
        name: [read_scores(path, options, flip) for path, flip in zip(paths, negate, strict=True)]
        for name, paths in files.items()
    }
    with locked(folder), _store.writing_model(folder, *(f"scores/{name}.txt" for name in files)) as new:
        fusion, calibration, errors = _fit_and_write(config, key, files, scores, folder, new, calibrated, "dev")
        names = [str(path) for path in files["dev"]]
        _store.write_description(new, config, fusion=fusion._asdict(), member_names=names, has_models=False)
        _store.write_calibration(new, calibration._asdict(), errors)


def fuse_models(
    config: Config, key: Path, models: Sequence[Path], sets: Sequence[str], folder: Path, dev: str = "dev"
) -> None:
    models = _located(models, folder)
    members = list(zip(models, roles(config[MemberSettings], _names(models)), strict=True))
    scored = (
        {file.stem for file in (model / "scores" / ("raw" * role.is_raw)).glob("*.txt")} for model, role in members
    )
    names = dict.fromkeys((dev, *(sets or sorted(set.intersection(*scored)))))
    if config[FusionSettings].method == "all":
        join_models(config, models, folder, list(names))
        return
    found = {name: [_member_scores(model, name, role) for model, role in members] for name in names}
    files = {name: [path for path, _ in each] for name, each in found.items()}
    scores = {name: [member for _, member in each] for name, each in found.items()}
    with locked(folder), _store.writing_model(folder, *(f"scores/{name}.txt" for name in names)) as new:
        fusion, calibration, errors = _fit_and_write(
            config, key, files, scores, folder, new, True, dev, [role.weight for _, role in members]
        )
        _write_members(config, models, fusion, new)
        _store.write_calibration(new, calibration._asdict(), errors)


def join_models(config: Config, models: Sequence[Path], folder: Path, sets: Sequence[str] = ()) -> None:
    """The fusion by `all`, whose score is the least by which a member clears its own threshold. Nothing is fitted."""
    models, thresholds = _located(models, folder), []
    for model in models:
        description, calibration = _store.read_description(model)[1], _store.read_calibration(model)
        if not description.get("has_models", True) or not (calibration or _store.IMPORTED in description):
            raise SpoofkitError(
                f"{model} has no threshold, or cannot score audio. Calibrate it (stage 5), or name another."
            )
        thresholds.append(calibration["threshold"] if calibration else 0.0)
    _check_target(folder)
    with locked(folder), _store.writing_model(folder, *(f"scores/{name}.txt" for name in sets)) as new:
        for name in sets:
            paths = [_scores_path(model, name, raw=False) for model in models]
            ids, table = _joined(list(map(read_own_scores, paths)), paths)
            write_scores(new / f"scores/{name}.txt", zip(ids, (table - thresholds).min(axis=1).tolist(), strict=True))
        ones = [1.0] * len(models)
        _write_members(config, models, Fusion(thresholds, ones, ones, 0.0), new)
        _store.write_calibration(new, Calibration(1.0, 0.0, 0.0)._asdict())
    log.info(f"{folder} passes only what each of its {len(models)} members passes")


def _located(models: Sequence[Path], folder: Path) -> list[Path]:
    if any(model.resolve().is_relative_to(folder.resolve()) for model in models):
        raise SpoofkitError(f"{folder} would overwrite a model that it fuses. Name another folder.")
    return list(map(locate, models))


def _names(models: Sequence[Path]) -> list[str]:
    return [Path(os.path.abspath(model)).name for model in models]


def _check_target(folder: Path) -> None:
    if (folder / _store.WEIGHTS).exists():
        raise SpoofkitError(f"{folder} holds a trained model, which a fusion would overwrite. Name another folder.")


def _write_members(config: Config, models: Sequence[Path], fusion: Fusion, new: Path) -> None:
    """A fusion holds its own copy of each model, so that it can be moved alone."""
    descriptions = [_store.read_description(model)[1] for model in models]
    pooled = {name: counts for each in descriptions for name, counts in each.get("train_sets", {}).items()}
    for number, model in enumerate(models, 1):
        _store.copy_model(model, new / _store.MEMBERS / str(number))
    _store.write_description(
        new,
        config,
        fusion=fusion._asdict(),
        member_names=_names(models),
        has_models=all(description.get("has_models", True) for description in descriptions),
        bandwidth=max(description.get("bandwidth", 0.0) for description in descriptions),
        **({"train_sets": pooled} if pooled else {}),
    )


def _fit_and_write(
    config: Config,
    key_path: Path,
    files: Mapping[str, Sequence[Path]],
    scores: Mapping[str, Sequence[Scores]],
    folder: Path,
    new: Path,
    calibrated: bool,
    fit_on: str,
    weights: Sequence[float] = (),
) -> tuple[Fusion, Calibration, dict[str, Any]]:
    _check_target(folder)
    settings, options = config[FusionSettings], config[TrialOptions]
    key = read_key(key_path, options, {name for member in scores[fit_on] for name in member})
    pairs = zip(scores[fit_on], files[fit_on], strict=True)
    dev = np.column_stack([key.align(member, path, options.ignore_extra) for member, path in pairs])
    tables = {name: _joined(members, files[name]) for name, members in scores.items() if name != fit_on}
    for column, path in zip(dev.T, files[fit_on], strict=True):
        if eer(column, key.is_bonafide) > WRONG_SIGN_EER:
            log.warning(f"{path} is worse than chance on dev. If its higher scores mean spoof, pass --higher-is-spoof.")
    if settings.method == "weighted" and "train" not in tables:
        log.warning("there are no train scores, so the systems are standardised on dev instead")

    fusion = fit_fusion(settings, dev, key.is_bonafide, tables["train"][1] if "train" in tables else None, weights)
    fused_dev = fusion.apply(dev)
    if calibrated and settings.method != "logistic":
        calibration = calibrate(fused_dev, key.is_bonafide)
    else:
        calibration = with_threshold(1.0, 0.0, fused_dev, key.is_bonafide)
    if calibrated or settings.method == "logistic":  # the others are no log-likelihood ratios
        calibration = calibration.within(*_independent_trials(key, key_path))
    calibration = calibration.rejecting(config[SystemSettings].least_rejected, fused_dev[key.is_bonafide])
    if (folder / _store.DESCRIPTION).is_file():
        calibration = _as_stored(calibration, folder)
    spelled = {bare_id(name): name for name in scores[fit_on][0]}
    for name, (ids, table) in {fit_on: ([spelled.get(name, name) for name in key.ids], dev), **tables}.items():
        fused = fusion.apply(table).tolist()
        write_scores(new / f"scores/{name}.txt", zip(ids, map(calibration.apply, fused), strict=True))
    listed = " ".join(f"{weight:.3f}" for weight in fusion.weights)
    log.info(f"weights {listed}, bias {fusion.bias:.3f}; dev EER {eer(fused_dev, key.is_bonafide):.2%}")
    return fusion, calibration, _dev_errors(calibration, fused_dev, key, key_path)


def _joined(members: Sequence[Scores], paths: Sequence[Path]) -> tuple[list[str], np.ndarray]:
    ids = list(members[0])
    for member, path in zip(members, paths, strict=True):
        if differing := sorted(member.keys() ^ members[0].keys()):
            raise SpoofkitError(f"only one of {paths[0]} and {path} has {some(differing)}. Score the same trials.")
    return ids, np.array([[member[name] for name in ids] for member in members]).T
