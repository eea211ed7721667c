"""`spoofkit evaluate`: from models and labelled recordings to the report, by the rule of `detect`."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import spoofkit.detection.answer as answer
from spoofkit.audio.input import AudioInput
from spoofkit.base.atomic_dir import update_files
from spoofkit.base.console import log, progress
from spoofkit.base.errors import SpoofkitError, error_context
from spoofkit.base.options import OptionValue
from spoofkit.base.text_table import TextTable
from spoofkit.corpora.benchmark_sets import prepare_test_sets
from spoofkit.detection.detector import Detector
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.run_options import ModelOptions
from spoofkit.pipeline.options import EvaluateOptions
from spoofkit.pipeline.system_spec import as_finished_model, parse_pretrained
from spoofkit.report.findings import Results
from spoofkit.report.inputs import ScoredModel, TestSet, open_sets
from spoofkit.report.options import ReportOptions
from spoofkit.report.render.markup import as_csv
from spoofkit.report.writing import check_baseline, measure, write_report
from spoofkit.scoring.error_rates import Outcomes
from spoofkit.sheets.labels import BONAFIDE, SPOOF


@dataclass(frozen=True)
class _Answer:
    score: float
    outcome: str
    doubts: tuple[str, ...] = ()


class JudgedModel(ScoredModel):
    """A model whose scores and outcomes are the answers of `detect`."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.answers: dict[str, list[_Answer]] = {}  # by set, in the order of its trials

    def judge(self, detector: Detector, test_set: TestSet, name: str) -> None:
        assert test_set.trials
        sources = [test_set.audio[trial] for trial in test_set.trials.ids]
        judged = detector.detect_many(map(AudioInput, sources))  # type: ignore[arg-type]
        answers = self.answers[test_set.name] = []
        for detection in progress(judged, f"judging {test_set.name} with {name}", len(sources)):
            if isinstance(detection, SpoofkitError):
                log.warning(f"this counts as inconclusive for {name}: {detection}")
                answers.append(_Answer(0.0, answer.UNREADABLE))
            else:
                answers.append(_Answer(detection.score, detection.outcome, detection.doubts))

    @property
    def threshold(self) -> float:
        return self.directory.threshold

    def has_scores(self, set_name: str) -> bool:
        return set_name in self.answers

    def scores(self, test_set: TestSet, set_name: str = "", raw: bool = False) -> np.ndarray:
        return np.array([judged.score for judged in self.answers[test_set.name]])

    def outcomes(self, test_set: TestSet) -> Outcomes:
        outcomes = np.array([[judged.outcome for judged in self.answers[test_set.name]]])
        return Outcomes(outcomes == answer.BONAFIDE, ~np.isin(outcomes, [answer.BONAFIDE, answer.SPOOF]))


def _open_models(words: str, trust_code: bool) -> dict[str, JudgedModel]:
    models = {}
    for word in words.split():
        with error_context(word):
            name, folder = parse_pretrained(as_finished_model(word))
            directory = ModelDir(folder)
            directory.require_audio_model()
            directory.threshold  # noqa: B018  (it refuses a model without one, before any other has done its work)
            if not trust_code:
                directory.refuse_untrusted(directory.plugin_files)
            if name in models:
                raise SpoofkitError(f"{name} is listed twice. Give one of them another name, as in NAME={word}.")
        models[name] = JudgedModel(folder)
    if not models:
        raise SpoofkitError("--systems is empty. Name model directories, or pretrained:NAME.")
    return models


def _answer_table(test_set: TestSet, models: dict[str, JudgedModel]) -> TextTable:
    key = test_set.trials
    assert key
    headings = ["id", "file", "label", *key.conditions]
    headings += [f"{name}_{part}" for name in models for part in ("score", "outcome", "doubts")]
    rows = []
    for row, trial in enumerate(key.ids):
        cells = [trial, test_set.audio[trial].location, BONAFIDE if key.is_bonafide[row] else SPOOF]
        cells += [values[row] for values in key.conditions.values()]
        for model in models.values():
            judged = model.answers[test_set.name][row]
            cells += [repr(judged.score), judged.outcome, " ".join(judged.doubts)]
        rows.append(cells)
    return TextTable("", headings, rows)


def _check_out(out: Path, sources: Sequence[Path]) -> None:
    if inside := [source for source in sources if out.resolve().is_relative_to(source.resolve())]:
        raise SpoofkitError(f"--out {out} lies in {inside[0]}, where its tables would be read as labels. Name another.")
    out.mkdir(parents=True, exist_ok=True)
    if not os.access(out, os.W_OK):
        raise SpoofkitError(f"cannot write in {out}. Give another --out.")


def evaluate(
    sources: Sequence[Path], options: EvaluateOptions, running: ModelOptions, reading: list[OptionValue], command: str
) -> Results:
    """Judge each source with each model. With `options.out`, also write the report there."""
    out = Path(options.out)
    if options.out:
        _check_out(out, sources)
    report = ReportOptions(baseline=options.baseline, by=options.by, audit=False, listen=options.listen)
    report = replace(report, command=command)
    with tempfile.TemporaryDirectory() as scratch:
        data_root = Path(scratch, "data")
        sets = open_sets(data_root, prepare_test_sets(sources, data_root, reading), report.by)
        models = _open_models(options.systems, running.trust_code)
        check_baseline(options.baseline, models)
        for name, model in models.items():
            detector = Detector(model.folder, **vars(running), workers=options.nj or None)
            for test_set in sets.values():
                model.judge(detector, test_set, name)
            del detector  # so that memory holds one model at a time

        systems: dict[str, list[ScoredModel]] = {name: [model] for name, model in models.items()}
        results = measure(report, data_root, out, systems, sets, judged_as_detect=True)
        if options.out:
            tables = {
                f"{name}.csv": as_csv(_answer_table(test_set, models)).encode() for name, test_set in sets.items()
            }
            update_files(out / "answers", tables)
            write_report(report, data_root, out, results, systems, sets)
    return results
