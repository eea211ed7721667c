"""Scores that were made elsewhere, as a folder that can be reported, calibrated and fused like a model's."""

from itertools import product
from pathlib import Path

from spoofkit.backends.table import FUSION
from spoofkit.base.console import log
from spoofkit.base.files import locked
from spoofkit.base.options import OptionValue
from spoofkit.jobs.digests import fingerprint
from spoofkit.kaldi.archives import archive_writer
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.config import resolve
from spoofkit.models.metadata import ModelKind, ModelMetadata
from spoofkit.models.model_dir import ModelDir, frame_file
from spoofkit.models.origin import Origin, Writer
from spoofkit.scoring.frame_files import FrameScores, TimeKey, read_frame_scores
from spoofkit.scoring.frames import lowest_mean
from spoofkit.scoring.matching import rekey_scores
from spoofkit.scoring.settings import ExternalScoreOptions
from spoofkit.scoring.trials import read_scores, scores_of, write_scores
from spoofkit.sheets.labels import bare_id
from spoofkit.training.calibrating import calibrate_model

_SCORING_SECONDS = 0.3  # an utterance has the mean of its worst frames over so long, as in ssl_frames


def _read(data: DataDir, path: Path, options: ExternalScoreOptions) -> tuple[list[tuple[str, float]], FrameScores]:
    """Return the score of each utterance, and those of its frames if the file has them."""
    ids = list(map(bare_id, data.utterances))
    frames: FrameScores = {}
    if options.frame_shift:
        frames = rekey_scores(set(ids), read_frame_scores(path, options, options.higher_is_spoof))
        run = max(1, round(_SCORING_SECONDS / options.frame_shift))
        in_file = {name: lowest_mean(own, run) for name, own in frames.items()}
    else:
        in_file = read_scores(path, options, options.higher_is_spoof)
    scores = scores_of(ids, in_file, path, data.path, ignore_extra=True)
    if len(in_file) > len(ids) and not options.ignore_extra:
        log.warning(f"{path} scores {len(in_file)} trials; only the {len(ids)} of {data.path} are used")
    if frames:
        frames = {name: frames[bare_id(name)] for name in data.utterances}
        TimeKey.of_data(data).match(frames, options.frame_shift, path)  # which refuses frames that do not fit
    return list(zip(data.utterances, scores.tolist(), strict=True)), frames


def import_scores(files: dict[str, Path], options: ExternalScoreOptions, data_root: Path, folder: Path) -> None:
    """Store a score file for each set. With dev among them, they are calibrated."""
    scores = {}
    frames = {}
    for name, path in files.items():
        scores[name], frames[name] = _read(DataDir(data_root / name), path, options)
    # It has no front end, which only a fusion's config may lack.
    config = resolve([OptionValue("seed", str(options.seed))], FUSION)
    target = ModelDir.for_writing(folder, Writer.SCORES)
    origin = Origin(Writer.SCORES, fingerprint(sorted(scores.items())))
    own_files = [f"scores/{place}{name}.txt" for name in scores for place in ("", "raw/")]
    own_files += [str(frame_file(Path(name))) for name in own_files]
    metadata = ModelMetadata(ModelKind.EXTERNAL_SCORES, can_score_audio=False, frame_shift=options.frame_shift or None)
    with locked(folder), target.writing(origin, *own_files) as new:
        new.write_metadata(config, metadata)
        for name, raw in product(scores, (True, False)):
            write_scores(new.score_file(name, raw), scores[name])
            if options.frame_shift:
                with archive_writer(frame_file(new.score_file(name, raw))) as write:
                    for utterance, own in frames[name].items():
                        write(utterance, own)
        if "dev" in scores:
            conversions = [(new.score_file(name, raw=True), new.score_file(name)) for name in scores]
            calibrate_model(new.path, data_root / "dev", new.score_file("dev", raw=True), conversions)
