"""The data sets and the scored systems that a report is made from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from spoofkit.base.errors import SpoofkitError
from spoofkit.corpora.audio_digests import recording_digests
from spoofkit.corpora.names import corpus_named_by
from spoofkit.corpora.pooling import POOLED_DEV
from spoofkit.kaldi.datadir import AudioSource, DataDir
from spoofkit.models.config import Config
from spoofkit.models.metadata import ModelKind, ModelMetadata
from spoofkit.models.model_dir import ModelDir, frame_file, system_of
from spoofkit.scoring.asv import asv_rates_for
from spoofkit.scoring.calibration import Calibration
from spoofkit.scoring.error_rates import Outcomes
from spoofkit.scoring.frame_files import TimeKey
from spoofkit.scoring.groups import MOST_GROUPS, Grouping
from spoofkit.scoring.intervals import Bootstrap
from spoofkit.scoring.metrics import ASVSPOOF5_ASV_RATES, AsvRates
from spoofkit.scoring.trials import Key, data_key, read_own_scores, scores_of, table_named
from spoofkit.sheets.labels import bare_id

DEV_SETS = ("dev", POOLED_DEV)  # every other set of a report is a test set
_NOT_CONDITIONS = ("spk", "label", "dur", "num_frames", "uniq")
OFFICIAL_TRIALS = {
    "asvspoof2017_v1": {"train": 3016, "dev": 1710, "eval": 13306},
    "asvspoof2017_v2": {"train": 3014, "dev": 1710, "eval": 13306},
    "asvspoof2019_la": {"train": 25380, "dev": 24844, "eval": 71237},
    "asvspoof2019_pa": {"train": 54000, "dev": 29700, "eval": 134730},
    "asvspoof2021_la": {"eval_2021la": 181566},
}


class TestSet:
    """A data directory's scored trials. For ASVspoof 2021 those are the `eval` subset."""

    def __init__(self, path: Path) -> None:
        self.name = path.name
        self.data = DataDir(path)
        self.corpus = (path / "corpus").read_text().strip() if self.data.has("corpus") else ""
        self.by: list[str] = []  # the tables whose groups the user has asked for
        self.missing = len((path / "missing").read_text().split()) if self.data.has("missing") else 0

    @property
    def public_corpus(self) -> str:
        """Its name, also where it was prepared as `custom` under a telling name, or else ""."""
        return self.corpus if self.corpus not in ("", "custom") else corpus_named_by(self.name)

    @cached_property
    def columns(self) -> list[str]:
        tables = (name.removeprefix("utt2") for name in self.data.table_names() if name.startswith("utt2"))
        return [name for name in tables if name not in _NOT_CONDITIONS]

    @cached_property
    def trials(self) -> Key | None:
        """None without labels."""
        if not self.data.has("utt2label"):
            return None
        few = [name for name in self.columns if len(set(self.data.table(f"utt2{name}").values())) <= MOST_GROUPS]
        key = data_key(self.data, {*few, *self.by, "attack"})
        try:
            key = key.in_subset("")
        except SpoofkitError:  # it has several, and no eval
            words = (
                f"{self.name} pools subsets that the organisers score apart; compute_metrics.py --subset takes each."
            )
            key = replace(key.in_subset("all"), warnings=(words,))
        return key

    @cached_property
    def key(self) -> Key | None:
        """None if there can be no metrics."""
        return self.trials if self.trials and self.trials.has_both_classes else None

    @property
    def labelled(self) -> Key:
        assert self.key is not None
        return self.key

    @cached_property
    def time_key(self) -> TimeKey | None:
        """None without labels in time."""
        return TimeKey.of_data(self.data) if self.key and self.data.has_time_labels else None

    @cached_property
    def bootstrap(self) -> Bootstrap:
        return Bootstrap(self.labelled.is_bonafide, [self.talkers[trial] for trial in self.labelled.ids])

    @cached_property
    def asv(self) -> tuple[AsvRates | None, list[str]]:
        """With a warning if the rates do not fit the trials."""
        if self.data.has("asv_scores"):
            return asv_rates_for(self.labelled, str(self.data.path / "asv_scores"))
        is_its_eval = self.corpus == "asvspoof5" and self.labelled.ids[0].startswith("E_")
        return ASVSPOOF5_ASV_RATES if is_its_eval else None, []

    @cached_property
    def speaker_numbers(self) -> np.ndarray:
        """A number for each trial's speaker, (trials,). One who is not known has that trial alone."""
        assert self.trials
        numbers: dict[str, int] = {}
        return np.array([numbers.setdefault(self.talkers[trial], len(numbers)) for trial in self.trials.ids])

    @cached_property
    def groupings(self) -> dict[str, Grouping]:
        """Those of the columns `by`, and of every other utt2* table that sorts the trials into a few groups."""
        assert self.trials
        return {
            name: Grouping(name, values, self.trials.is_bonafide, self.speaker_numbers)
            for name, values in sorted(self.trials.conditions.items())
            if name in self.by or (name != "subset" and 1 < len(set(values)) <= min(MOST_GROUPS, len(values) - 1))
        }

    @cached_property
    def digests(self) -> list[str]:
        """That of each trial's recording."""
        scored = set(self.trials.ids) if self.trials else None
        return recording_digests(
            self.data, [name for name in self.data.utterances if not scored or bare_id(name) in scored]
        )

    @cached_property
    def talkers(self) -> dict[str, str]:
        return dict(zip(map(bare_id, self.data.utterances), self.data.talkers(), strict=True))

    @cached_property
    def audio(self) -> dict[str, AudioSource]:
        return {bare_id(name): source for name, source in self.data.audio().items()}

    @property
    def is_official(self) -> bool:
        """It has as many trials as the official set of its corpus."""
        return len(self.data.utterances) == OFFICIAL_TRIALS.get(self.corpus, {}).get(self.name)

    def describe(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"corpus": self.corpus, "trials": len(self.data.utterances), "missing": self.missing}
        if key := self.key:
            facts |= {"bonafide": int(key.is_bonafide.sum()), "spoof": int((~key.is_bonafide).sum())}
            facts |= {"subset": key.subset, "resampled_by": "speaker" if self.bootstrap.by_speaker else "trial"}
            facts["warnings"] = [*key.warnings, *self.asv[1]]
        return facts


def open_sets(data_root: Path, names: Sequence[str], by: Sequence[str] = ()) -> dict[str, TestSet]:
    """Each of the columns `by` must be in one of the sets at least."""
    sets = {name: TestSet(data_root / name) for name in names}
    columns = {column for test_set in sets.values() for column in test_set.columns}
    tables = [table_named(column, columns, " or ".join(names)) for column in by]
    for test_set in sets.values():
        test_set.by = [table for table in tables if table in test_set.columns]
        if test_set.by and test_set.trials:
            test_set.groupings  # noqa: B018  (it refuses too many groups, which is best done before any work)
    return sets


class ScoredModel:
    """One seed of a system: a folder of scores, which is usually a model directory too."""

    def __init__(self, folder: Path, stale_sets: Collection[str] = ()) -> None:
        self.folder = folder
        self.directory = ModelDir(folder)
        self.history = self.directory.read_history()
        self._stale_sets = stale_sets
        self._scores: dict[Path, np.ndarray] = {}

        self.metadata = ModelMetadata(ModelKind.EXTERNAL_SCORES, can_score_audio=False)
        self.calibration: Calibration | None = None
        if self.directory.metadata_file.is_file():
            self.metadata = self.directory.metadata
            self.calibration = self.directory.calibration
        is_external = self.metadata.kind is ModelKind.EXTERNAL_SCORES
        self.config: Config | None = None if is_external else self.directory.config
        self.settings: dict[str, Any] = {} if is_external else self.directory.settings
        self.seed: int | None = self.directory.settings.get("seed") if self.directory.exists() else None
        if self.seed is None and system_of(folder.name) != folder.name:
            self.seed = int(folder.name.rpartition(".seed")[2])

    @property
    def threshold(self) -> float | None:
        return self.calibration.threshold if self.calibration else None

    @property
    def gives_llrs(self) -> bool:
        """Scores from elsewhere are taken at their word."""
        return not self.config or self.directory.is_calibrated

    def score_file(self, set_name: str, raw: bool = False) -> Path:
        """A model without a calibration has only raw scores."""
        path = self.directory.score_file(set_name, raw)
        return path if self.calibration or path.is_file() else self.directory.score_file(set_name, raw=True)

    def frame_file(self, set_name: str) -> Path:
        return frame_file(self.score_file(set_name))

    def has_scores(self, set_name: str) -> bool:
        return set_name not in self._stale_sets and self.score_file(set_name).is_file()

    def scores(self, test_set: TestSet, set_name: str = "", raw: bool = False) -> np.ndarray:
        """Return the scores in the order of the trials, (trials,). `set_name` picks another set of the same trials."""
        path = self.score_file(set_name or test_set.name, raw)
        if path not in self._scores:
            key = test_set.trials
            assert key
            self._scores[path] = scores_of(key.ids, read_own_scores(path), path, key.source, False, key.unscored)
        return self._scores[path]

    def outcomes(self, test_set: TestSet) -> Outcomes | None:
        """Return None if it has no threshold."""
        return None if self.threshold is None else Outcomes(self.scores(test_set)[None] > self.threshold)

    @property
    def training_seconds(self) -> float:
        return sum(step["seconds"] for step in self.history.get("epochs", self.history.get("passes", [])))


Systems = dict[str, list[ScoredModel]]


def systems_with_scores(systems: Systems, name: str) -> Systems:
    """Those whose every seed has scores of that set."""
    return {system: models for system, models in systems.items() if all(model.has_scores(name) for model in models)}


def outcomes_of(models: list[ScoredModel], test_set: TestSet) -> Outcomes | None:
    """Decide at each seed's own threshold. Return None if one of them has none."""
    by_seed = [outcomes for model in models if (outcomes := model.outcomes(test_set))]
    if len(by_seed) < len(models):
        return None
    return Outcomes(*(np.vstack(flags) for flags in zip(*by_seed, strict=True) if flags[0] is not None))


def shown_set(sets: Mapping[str, TestSet]) -> TestSet | None:
    """The first test set that has labels of both classes, or else dev."""
    return next((sets[name] for name in sorted(sets, key=DEV_SETS.__contains__) if sets[name].key), None)
