"""Scores that were made elsewhere, as a folder that can be reported, calibrated and fused like a model's."""

from pathlib import Path

from spoofkit.base._console import log
from spoofkit.base._files import locked
from spoofkit.base._own_files import files_in
from spoofkit.kaldi._datadir import DataDir
from spoofkit.scoring._fusion import Fusion
from spoofkit.scoring._scoring_settings import ScoreFileOptions
from spoofkit.scoring._trials import read_scores, scores_of, write_scores
from spoofkit.sheets._labels import bare_id
from spoofkit.systems import _store
from spoofkit.systems._config import resolve
from spoofkit.training._aside import set_aside
from spoofkit.training._combine import calibrate_model


def _scores_for(data: DataDir, path: Path, options: ScoreFileOptions) -> list[tuple[str, float]]:
    given, ids = read_scores(path, options, options.higher_is_spoof), list(map(bare_id, data.utterances))
    scores = scores_of(ids, given, path, data.path, ignore_extra=True)
    if len(given) > len(ids) and not options.ignore_extra:
        log.warning(f"{path} scores {len(given)} trials; only the {len(ids)} of {data.path} are used")
    return list(zip(data.utterances, scores.tolist(), strict=True))


def import_scores(files: dict[str, Path], options: ScoreFileOptions, data_root: Path, folder: Path) -> None:
    """The folder is a fusion of one score file, which every release knows cannot score audio."""
    sets = {name: _scores_for(DataDir(data_root / name), path, options) for name, path in files.items()}
    config, was_outside = resolve([], "fusion"), _store.is_outside(folder)
    if not was_outside:
        set_aside(config, folder, is_stale=True)
    earlier = [f"scores/{name}" for name in files_in(folder / "scores") if was_outside and name.endswith(".txt")]
    with locked(folder), _store.writing_model(folder, *earlier) as new:
        identity = Fusion([0.0], [1.0], [1.0], 0.0)._asdict()
        _store.write_description(new, config, fusion=identity, member_names=[], has_models=False, outside=True)
        pairs = [(new / f"scores/raw/{name}.txt", new / f"scores/{name}.txt") for name in sets]
        for paths, scores in zip(pairs, sets.values(), strict=True):
            for path in paths:
                write_scores(path, scores)
        if "dev" in sets:
            calibrate_model(new, data_root / "dev", new / "scores/raw/dev.txt", pairs)
