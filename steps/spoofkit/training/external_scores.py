"""Scores that were made elsewhere, as a folder that can be reported, calibrated and fused like a model's."""

from pathlib import Path

from spoofkit.backends.table import FUSION
from spoofkit.base.console import log
from spoofkit.base.files import locked
from spoofkit.base.options import OptionValue
from spoofkit.jobs.digests import fingerprint
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.config import resolve
from spoofkit.models.metadata import ModelKind, ModelMetadata
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.origin import Origin, Writer
from spoofkit.scoring.settings import ExternalScoreOptions
from spoofkit.scoring.trials import read_scores, scores_of, write_scores
from spoofkit.sheets.labels import bare_id
from spoofkit.training.calibrating import calibrate_model


def _scores_for(data: DataDir, path: Path, options: ExternalScoreOptions) -> list[tuple[str, float]]:
    in_file = read_scores(path, options, options.higher_is_spoof)
    ids = list(map(bare_id, data.utterances))
    scores = scores_of(ids, in_file, path, data.path, ignore_extra=True)
    if len(in_file) > len(ids) and not options.ignore_extra:
        log.warning(f"{path} scores {len(in_file)} trials; only the {len(ids)} of {data.path} are used")
    return list(zip(data.utterances, scores.tolist(), strict=True))


def import_scores(files: dict[str, Path], options: ExternalScoreOptions, data_root: Path, folder: Path) -> None:
    """Store a score file for each set. With dev among them, they are calibrated."""
    scores = {name: _scores_for(DataDir(data_root / name), path, options) for name, path in files.items()}
    # It has no front end, which only a fusion's config may lack.
    config = resolve([OptionValue("seed", str(options.seed))], FUSION)
    target = ModelDir.for_writing(folder, Writer.SCORES)
    origin = Origin(Writer.SCORES, fingerprint(sorted(scores.items())))
    own_files = [f"scores/{place}{name}.txt" for name in scores for place in ("", "raw/")]
    with locked(folder), target.writing(origin, *own_files) as new:
        new.write_metadata(config, ModelMetadata(ModelKind.EXTERNAL_SCORES, can_score_audio=False))
        for name, of_set in scores.items():
            write_scores(new.score_file(name, raw=True), of_set)
            write_scores(new.score_file(name), of_set)
        if "dev" in scores:
            conversions = [(new.score_file(name, raw=True), new.score_file(name)) for name in scores]
            calibrate_model(new.path, data_root / "dev", new.score_file("dev", raw=True), conversions)
