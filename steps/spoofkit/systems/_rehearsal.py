"""Sending every system of a run through the real dispatchers, for a few steps on a sample."""

import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from spoofkit.audio._augment_settings import CopyOptions
from spoofkit.audio._copies import STRESS_SET, Copies
from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._files import read_json
from spoofkit.base._options import read_conf, read_settings
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.jobs._local import usable_cores
from spoofkit.jobs._submit import Dispatcher
from spoofkit.jobs._time_limits import limit_seconds
from spoofkit.jobs._work import durations, tasks_for
from spoofkit.kaldi._datadir import DataDir
from spoofkit.nnet._network_settings import TrainingSettings
from spoofkit.systems import _store
from spoofkit.systems._config import resolve
from spoofkit.systems._em_jobs import pass_names, size_jobs
from spoofkit.systems._estimates import Estimator, Material, Measured
from spoofkit.systems._placement import place_jobs
from spoofkit.systems._plan import system_of
from spoofkit.systems._run_options import DispatchOptions, RehearsalOptions
from spoofkit.systems._space import StoragePlan, plan_storage
from spoofkit.systems._trial_jobs import FAILURE, MEASURED

T = TypeVar("T")
_SAMPLED_OF_EACH_CLASS = {"train": 25, "dev": 3}
_TRAINED = ("gmm", "ivector", "svm", "nnet")


@dataclass
class Forecast:
    """Of one system. Times are in seconds, for one seed."""

    name: str
    seeds: int
    fault: str = ""
    device: str = ""
    precision: str = ""
    memory: float = 0.0
    gpu_memory: float = 0.0
    epochs: list[float] = field(default_factory=list)  # or passes
    waiting_share: float = 0.0
    scoring: float = 0.0
    submissions: int = 0


@dataclass(frozen=True)
class Outcome:
    systems: list[Forecast]
    storage: StoragePlan
    extraction: float
    submissions: int


def rehearse(options: RehearsalOptions, work: Path) -> Outcome:
    scratch = work / ".rehearsal"
    shutil.rmtree(scratch, ignore_errors=True)
    try:
        return _Rehearsal(options, work, scratch).run()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _spread_over_lengths(data: DataDir, count: int) -> list[str]:
    ranked = sorted(zip(durations(data), data.utterances, data.is_bonafide(), strict=True))
    classes = [[name for _, name, label in ranked if label == side] for side in (True, False)]
    return sorted({names[(2 * n + 1) * len(names) // (2 * count)] for names in classes if names for n in range(count)})


class _Rehearsal:
    def __init__(self, options: RehearsalOptions, work: Path, scratch: Path) -> None:
        self._options, self._scratch, self._data, self._exp = options, scratch, work / "data", work / "exp"
        lines = [line.split() for line in options.plan.splitlines()]
        self._features = {words[1]: words[2].split(",") for words in lines if words[0] == "features"}
        self._models = {words[1]: words[2] for words in lines if words[0] in _TRAINED}  # each with its front end
        self._gpus = {words[1]: int(words[2]) for words in lines if words[0] == "gpus"}
        given = (line.split(" ", 2) for line in options.plan.splitlines() if line.startswith("given "))
        self._given = {name: Path(source) for _, name, source in given}
        self._further = {words[1]: words[3:] for words in lines if words[0] in (*_TRAINED, "ready")}
        needs_torch = any(words[0] == "nnet" for words in lines) or any(map(self._has_encoder, self._features))
        needs_torch = needs_torch or any(map(_store.needs_torch, self._given.values()))
        self._placed = place_jobs(options, work, needs_torch, must_use_gpu=True)
        self._durations = cache(lambda path: durations(DataDir(path)))
        self._varied = {words[1]: words[2] for words in lines if words[0] == "varied"}
        self._copies = {
            words[1]: (words[2], CopyOptions(int(words[3]), words[4] == "true"))
            for words in lines
            if words[0] == "copies"
        }
        if options.stress_trials and DataDir(self._data / "eval").has("utt2label"):
            self._copies[STRESS_SET] = ("eval", CopyOptions(stress_trials=options.stress_trials))
        for name, (original, how) in self._copies.items():
            Copies(DataDir(self._data / original), how).write_tables([], self._path(name))
        for name in (options.train, "dev", "eval", *options.test_sets.split()):
            self._durations(self._data / name)
        wanted = [(self._conf(name), self._path(part)) for name, sets in self._features.items() for part in sets]
        self._storage = plan_storage(work / "feats", wanted, options.storage)
        self._front_ends: dict[str, Measured | SpoofkitError] = {}

    def _path(self, name: str) -> Path:
        """Of a set. Changed copies are not made now, but their tables show how large they would be."""
        return self._scratch / "planned" / name if name in self._copies else self._data / name

    def _conf(self, feature: str) -> Path:
        return self._exp / f"conf/features/{feature}.conf"

    def _has_encoder(self, feature: str) -> bool:
        return read_settings(FeatureSettings, self._conf(feature)).feature_type == "ssl"

    def run(self) -> Outcome:
        for name, count in _SAMPLED_OF_EACH_CLASS.items():
            data = DataDir(self._data / (self._options.train if name == "train" else name))
            data.write_subset(_spread_over_lengths(data, count), self._scratch / "audio" / name)
        self._each(self._try_front_end, self._features, self._at_once(*map(self._extractor, self._features)))
        seeds = Counter(map(system_of, self._models))
        systems = [Forecast(name, seeds[name]) for name in self._models if name == system_of(name)]
        self._each(self._try_training, systems)
        systems += [Forecast(name, 1, precision="float32") for name in self._given]
        scorers = self._at_once(self._placed.scoring, self._placed.network_scoring)
        self._each(self._try_scoring, [row for row in systems if not row.fault], scorers)
        stored = {(name.partition("/")[0], how) for name, how in self._storage.storage.items() if how != "none"}
        submissions = len(stored) + len(self._copies) + 2 * self._options.audit
        submissions += sum(row.submissions * row.seeds for row in systems)
        return Outcome(systems, self._storage, sum(map(self._extraction, self._features)), submissions)

    def _at_once(self, *dispatchers: Dispatcher) -> int:
        """As many of their tasks as would share this machine's cores in the real run."""
        on_cores = all(dispatcher.is_local and not dispatcher.gpus for dispatcher in dispatchers)
        return min(self._options.nj, usable_cores()) if on_cores else 1

    def _each(self, work: Callable[[T], None], items: Iterable[T], at_once: int = 1) -> None:
        with ThreadPoolExecutor(max(self._options.max_parallel, at_once)) as pool:
            try:
                list(pool.map(work, items))
            except KeyboardInterrupt:
                pool.shutdown(wait=False, cancel_futures=True)
                Dispatcher.cancel_all()
                raise

    def _job(self, name: str, dispatcher: Dispatcher, *words: Any, launcher: Sequence[str] = ()) -> Measured:
        """`words` end with the folder into which the job writes."""
        job_log = self._exp / f"log/rehearsal/{name}.log"
        program = [*(launcher or ["python3"]), "-m", "spoofkit.systems._trial_jobs"]
        device = self._placed.device if dispatcher.gpus else "cpu"
        if dispatcher.run(0, job_log, [*program, f"--device={device}", *words]):
            raise SpoofkitError(_cause(job_log))
        return read_json(words[-1] / MEASURED)

    def _extractor(self, feature: str) -> Dispatcher:
        return self._placed.encoder if self._has_encoder(feature) else self._placed.features

    def _try_front_end(self, feature: str) -> None:
        words = "features", self._conf(feature), self._scratch / "audio", self._scratch / "features" / feature
        try:
            self._front_ends[feature] = self._job(f"features.{feature}", self._extractor(feature), *words)
        except SpoofkitError as error:
            self._front_ends[feature] = error

    def _material(self, feature: str, name: str, exact: bool = False) -> Material:
        how = self._storage.storage.get(f"{feature}/{name}", "none")
        return Material(self._durations(self._path(name)), how == "float" or (how == "compressed" and not exact))

    def _side_by_side(self, dispatcher: Dispatcher, kind: str, sets: Sequence[str]) -> int:
        paths = [self._path(name) for name in sets]
        tasks = tasks_for(dispatcher, kind, paths, self._options.nj, self._options.task_minutes)
        return min(tasks, usable_cores()) if dispatcher.is_local else tasks

    def _extraction(self, feature: str) -> float:
        sets = [name for name in self._features[feature] if self._material(feature, name).is_stored]
        if isinstance(measured := self._front_ends[feature], SpoofkitError) or not sets:
            return 0.0
        sampled = sum(sum(self._durations(self._scratch / "audio" / name)) for name in _SAMPLED_OF_EACH_CLASS)
        seconds = measured["seconds"] * sum(sum(self._durations(self._path(name))) for name in sets) / sampled
        kind = "encoder" if self._has_encoder(feature) else "features"
        return seconds / self._side_by_side(self._extractor(feature), kind, sets)

    def _estimator(self, name: str) -> Estimator:
        if isinstance(front_end := self._front_ends[self._models[name]], SpoofkitError):
            raise front_end
        samples = (Material(self._durations(self._scratch / "audio" / part)) for part in _SAMPLED_OF_EACH_CLASS)
        return Estimator(resolve(read_conf(self._exp / f"conf/systems/{name}.conf")), front_end, *samples)

    def _try_training(self, row: Forecast) -> None:
        log.info(f"trying to train {row.name}")
        try:
            estimator = self._estimator(row.name)
            measured = (self._try_network if estimator.config.backend == "nnet" else self._try_em)(row, estimator)
            row.device, row.precision = measured["device"], measured["precision"]
            row.memory, row.gpu_memory = measured["memory"], measured.get("gpu_memory", 0.0)
        except SpoofkitError as error:
            row.fault = str(error)

    def _training_words(self, name: str, is_stored: bool = True) -> list[Any]:
        sample = self._scratch / (f"features/{self._models[name]}" if is_stored else "audio")
        return ["train", self._exp / f"conf/systems/{name}.conf", sample, self._scratch / "models" / name]

    def _try_em(self, row: Forecast, estimator: Estimator) -> Measured:
        options, name = self._options, self._options.train + self._varied.get(row.name, "")
        train = self._material(self._models[row.name], name)
        sizing = DispatchOptions(str(self._placed.features), options.nj, options.task_minutes)
        jobs = size_jobs(estimator.config, DataDir(self._path(name)), train.is_stored, sizing)
        dispatcher = self._placed.features.with_option("--num-threads", jobs.threads or 1)
        measured = self._job(f"train.{row.name}", dispatcher, *self._training_words(row.name))
        workers = min(max(jobs), usable_cores()) if dispatcher.is_local else max(jobs)
        row.epochs = estimator.em_passes(measured, pass_names(estimator.config, len(train.durations)), train, workers)
        row.submissions += 1 if jobs.threads else len(row.epochs)
        _check_time(dispatcher, "train_cmd", "one pass", max(row.epochs))
        return measured

    def _try_network(self, row: Forecast, estimator: Estimator) -> Measured:
        options, processes = self._options, self._gpus.get(row.name, self._options.num_gpus)
        suffix = self._varied.get(row.name, "")
        train, dev = (self._material(self._models[row.name], name + suffix) for name in (options.train, "dev"))
        dispatcher, launcher = self._placed.training.for_training(processes, self._placed.cores, self._placed.device)
        words = [f"--num-threads={options.num_threads}", f"--loader-workers={options.loader_workers}"]
        words += [f"--cache-mb={options.cache_mb}", *self._training_words(row.name, train.is_stored and dev.is_stored)]
        measured = self._job(f"train.{row.name}", dispatcher, *words, launcher=launcher)
        epoch, row.waiting_share = estimator.epoch(measured, train, dev, processes, options.cache_mb)
        row.epochs = [epoch] * estimator.config[TrainingSettings].epochs
        row.submissions += 1
        _check_time(dispatcher, "cuda_cmd", "one epoch", epoch)
        return measured | ({"device": f"{processes} × {measured['device']}"} if processes > 1 else {})

    def _try_scoring(self, row: Forecast) -> None:
        log.info(f"trying to score with {row.name}")
        try:
            (self._score_given if row.name in self._given else self._score_trained)(row)
        except SpoofkitError as error:
            row.fault = str(error)

    def _score_trained(self, row: Forecast) -> None:
        feature, estimator = self._models[row.name], self._estimator(row.name)

        def seconds(measured: Measured, names: list[str]) -> float:
            sets = [self._material(feature, name, exact=True) for name in names]
            if self._options.audit:  # the last is eval again, trimmed, and straight from its audio
                sets[-1] = Material(sets[-1].durations, is_stored=False)
            return estimator.scoring(measured, sets)

        self._score(row, self._scratch / "models" / row.name, self._scratch / "features" / feature, seconds)

    def _score_given(self, row: Forecast) -> None:
        def seconds(measured: Measured, names: list[str]) -> float:
            audio = sum(sum(self._durations(self._path(each))) for each in names)
            return measured["seconds"] * audio / sum(self._durations(self._scratch / "audio/dev")[: measured["timed"]])

        self._score(row, self._given[row.name], self._scratch / "audio", seconds)

    def _score(self, row: Forecast, model: Path, sample: Path, seconds: Callable[[Measured, list[str]], float]) -> None:
        is_network = _store.needs_torch(model)
        dispatcher = self._placed.network_scoring if is_network else self._placed.scoring
        measured = self._job(
            f"score.{row.name}", dispatcher, "score", model, sample, self._scratch / "scores" / row.name
        )
        names = ["dev", "eval", *self._further[row.name], *self._options.test_sets.split()]
        names += [*self._copies.keys() & {STRESS_SET}, *["eval"] * self._options.audit]
        tasks = self._side_by_side(dispatcher, "network" if is_network else "classic", names)
        row.scoring = measured["startup"] + seconds(measured, names) / tasks
        row.memory, row.submissions = max(row.memory, measured["memory"]), row.submissions + 1
        row.device = row.device or (self._placed.device if dispatcher.gpus else "cpu")
        _check_time(dispatcher, "cmd.sh, or raise --nj", "a scoring task", row.scoring)


def _check_time(dispatcher: Dispatcher, where: str, what: str, seconds: float) -> None:
    limit = dispatcher.option("--time")
    if not dispatcher.is_local and 0 < limit_seconds(limit, is_slurm="slurm" in dispatcher.program) < seconds:
        raise SpoofkitError(
            f"{what} would take {seconds / 3600:.2g} h, which is over the limit of {limit}. Raise --time in {where}."
        )


def _cause(job_log: Path) -> str:
    if not job_log.is_file():
        return "its job was not submitted. The scheduler's reason is above; mend cmd.sh or the queue's config."
    lines = job_log.read_text(errors="replace").splitlines()
    if said := [line.removeprefix(f"{FAILURE}: ") for line in lines if line.startswith(f"{FAILURE}: ")]:
        return said[-1]
    return f"its job ended early; see {job_log}. One that is killed without a word is out of memory: raise --mem."
