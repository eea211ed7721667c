"""ASVspoof 2021 LA, PA and DF: evaluation data only, with keys that are downloaded apart from the audio."""

from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.text import read_saved_lines
from spoofkit.corpora.corpus import CorpusSet, PrepareOptions, find_all, in_folders, protocol_set
from spoofkit.corpora.protocols import read_asv_trials

LAYOUTS = {
    1: "utterance",
    7: "talker utterance environment attack label trim subset",
    8: "talker utterance codec transmission attack label trim subset",
    12: "talker utterance environment microphone distance attacker_room recorder playback - label trim subset",
    13: "talker utterance codec source attack label trim subset vocoder - - - -",
}


def prepare(source: Path, data_root: Path, options: PrepareOptions) -> list[CorpusSet]:
    tasks = ["LA", "PA", "DF"] if options.task == "all" else [options.task.upper()]
    folders = {task: task_folders for task in tasks if (task_folders := _audio_folders(source, task))}
    if not folders:
        raise SpoofkitError(f"found no ASVspoof2021_{'|'.join(tasks)}_eval/flac in or below {source}. Check the path.")
    if options.additional_set and len(folders) > 1:
        raise SpoofkitError(f"{source} holds the tasks {', '.join(folders)}. Pick one with --task.")
    return [_prepare_task(source, task, parts, options) for task, parts in folders.items()]


def _audio_folders(source: Path, task: str) -> list[Path]:
    """Find the audio in each part of the download. They share a top folder, and the audio may have been converted."""
    top = f"ASVspoof2021_{task}_eval"
    if folders := find_all(source, f"{top}/flac", f"{top}/wav*/"):
        return [folder.with_name("flac") for folder in folders]
    loose_files = find_all(source, f"{top}/{task}_E_*.*")
    return [loose_files[0].parent] if loose_files else []


def _keys(roots: list[Path], task: str) -> Path | None:
    """Find the full keys in keys/TASK/CM, or else those of stage 1 in keys/CM, whose ids tell their task."""
    for root in roots:
        if full_keys := find_all(root, f"{task}/CM/trial_metadata.txt"):
            return full_keys[0]
    for root in roots:
        for path in find_all(root, "CM/trial_metadata.txt"):
            if any(f"{task}_E_" in line for line in read_saved_lines(path)[:20]):
                return path
    return None


def _prepare_task(source: Path, task: str, parts: list[Path], options: PrepareOptions) -> CorpusSet:
    keys = _keys([source, parts[0].parents[1]], task)
    lists = [keys] if keys else find_all(source, f"ASVspoof2021.{task}.cm.eval.trl.txt")
    if not lists:
        raise SpoofkitError(f"found no keys/{task}/CM/trial_metadata.txt below {source}. Unpack the keys there.")
    if not keys:
        log.warning(f"found no keys/{task}/CM/trial_metadata.txt below {source}: the set is scored without metrics")
    name = f"eval_2021{task.lower()}"
    audio = in_folders(list(dict.fromkeys(parts)), ".flac")
    corpus_set = protocol_set(name, f"asvspoof2021_{task.lower()}", lists[0], LAYOUTS, audio, options)
    if keys:
        subsets = corpus_set.tables.get("utt2subset", {})
        subsets.update({utterance: subset.removesuffix("_track") for utterance, subset in subsets.items()})
        corpus_set.asv_scores = _asv_scores(keys.parents[1] / "ASV")
    return corpus_set


def _asv_scores(folder: Path) -> str:
    """Return the ASV scores as text in the form of 2019, with the subset as a last column."""
    score_files = sorted(folder.glob("*/score.txt"))
    if not score_files or not (folder / "trial_metadata.txt").is_file():
        return ""
    trials = read_asv_trials(score_files[0])
    subsets = trials.subsets or [""] * len(trials.kinds)
    rows = zip(trials.kinds, trials.scores.column(trials.score_column), subsets, strict=True)
    return "".join(f"- {kind} {score} {subset}\n" for kind, score, subset in rows)
