"""ASVspoof 2021 LA, PA and DF: evaluation data only, with keys that are downloaded apart from the audio."""

import os
from pathlib import Path

from spoofkit._console import log
from spoofkit._errors import SpoofkitError
from spoofkit.corpora._corpus import CorpusSet, PrepareOptions, find_all, protocol_set
from spoofkit.kaldi._sheets import read_sheet

LAYOUTS = {
    1: "utterance",
    8: "talker utterance codec transmission attack label trim subset",
    12: "talker utterance environment microphone distance attacker_room recorder playback - label trim subset",
    13: "talker utterance codec source attack label trim subset vocoder - - - -",
}


def prepare(source: Path, data_root: Path, options: PrepareOptions) -> list[CorpusSet]:
    tasks = ["LA", "PA", "DF"] if options.task == "all" else [options.task.upper()]
    folders = {task: found for task in tasks if (found := find_all(source, f"ASVspoof2021_{task}_eval/flac"))}
    if not folders:
        raise SpoofkitError(f"found no ASVspoof2021_{'|'.join(tasks)}_eval/flac in or below {source}. Check the path.")
    if options.test_set and len(folders) > 1:
        raise SpoofkitError(f"{source} holds the tasks {', '.join(folders)}. Pick one with --task.")
    return [_prepare_task(source, task, parts, options) for task, parts in folders.items()]


def _prepare_task(source: Path, task: str, parts: list[Path], options: PrepareOptions) -> CorpusSet:
    keys = find_all(source, f"{task}/CM/trial_metadata.txt") or find_all(
        parts[0].parents[1], f"{task}/CM/trial_metadata.txt"
    )
    lists = keys or find_all(source, f"ASVspoof2021.{task}.cm.eval.trl.txt")
    if not lists:
        raise SpoofkitError(f"found no keys/{task}/CM/trial_metadata.txt below {source}. Unpack the keys there.")
    if not keys:
        log.warning(f"found no keys/{task}/CM/trial_metadata.txt below {source}: the set is scored without metrics")

    def audio_of(utterance: str) -> str:
        candidates = [f"{part}/{utterance}.flac" for part in parts]
        return next(filter(os.path.exists, candidates), candidates[0])

    name = f"eval_2021{task.lower()}"
    corpus_set = protocol_set(name, f"asvspoof2021_{task.lower()}", lists[0], LAYOUTS, audio_of, options)
    if keys:
        subsets = corpus_set.tables["utt2subset"]
        subsets.update({utterance: subset.removesuffix("_track") for utterance, subset in subsets.items()})
        corpus_set.asv_scores = _asv_scores(keys[0].parents[1] / "ASV")
    return corpus_set


def _asv_scores(folder: Path) -> str:
    """The 2019 form plus the subset. The official scores are matched to their keys by line, not by name."""
    score_files = sorted(folder.glob("*/score.txt"))
    if not score_files or not (folder / "trial_metadata.txt").is_file():
        return ""
    keys, scores = read_sheet(folder / "trial_metadata.txt"), read_sheet(score_files[0])
    if len(keys.rows) != len(scores.rows):
        raise SpoofkitError(f"{scores.path} and {keys.path} differ in length. Unpack the keys again.")
    return "".join(
        f"- {key[-3]} {score[-1]} {key[-1].removesuffix('_track')}\n"
        for key, score in zip(keys.rows, scores.rows, strict=True)
    )
