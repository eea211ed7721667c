"""Sending every system of a run through the real dispatchers, for a few steps on a sample."""

import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import read_json
from spoofkit.base.recipe import shipped_recipe
from spoofkit.jobs.cost_model import COSTS, durations, work_seconds
from spoofkit.jobs.dispatcher import Dispatcher
from spoofkit.jobs.local import usable_cores
from spoofkit.jobs.time_limits import limit_seconds
from spoofkit.kaldi.datadir import DataDir
from spoofkit.nnet.network_settings import TrainingSettings
from spoofkit.pipeline.estimates import Estimator, Material
from spoofkit.pipeline.feature_storage import StoragePlan
from spoofkit.pipeline.plan import Plan
from spoofkit.pipeline.timing import MEASURED, Measured
from spoofkit.systems.run_options import DispatchOptions
from spoofkit.training.classic_job import size_jobs

T = TypeVar("T")
_SAMPLED_OF_EACH_CLASS = {"train": 25, "dev": 3}


@dataclass
class Forecast:
    """Of one system. Times are in seconds, for one seed."""

    name: str
    seeds: int
    fault: str = ""
    device: str = ""
    precision: str = "float32"
    memory: float = 0.0
    gpu_memory: float = 0.0
    epochs: list[float] = field(default_factory=list)  # or passes
    waiting_share: float = 0.0
    scoring: float = 0.0
    further_submissions: int = 0  # beyond one for each row of the plan


@dataclass(frozen=True)
class Outcome:
    systems: list[Forecast]
    storage: StoragePlan
    extraction: float
    submissions: int


def rehearse(plan: Plan) -> Outcome:
    scratch = plan.work / ".rehearsal"
    shutil.rmtree(scratch, ignore_errors=True)
    try:
        return _Rehearsal(plan, scratch).run()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _spread_over_lengths(data: DataDir, count: int) -> list[str]:
    ranked = sorted(zip(durations(data), data.utterances, data.is_bonafide(), strict=True))
    classes = [[name for _, name, label in ranked if label == side] for side in (True, False)]
    return sorted({names[(2 * n + 1) * len(names) // (2 * count)] for names in classes if names for n in range(count)})


class _Rehearsal:
    def __init__(self, plan: Plan, scratch: Path) -> None:
        self._plan, self._options, self._placed, self._scratch = plan, plan.options, plan.placed, scratch
        self._models = {model.name: model for model in plan.systems.models if not model.is_fused}
        for name in (plan.systems.train, "dev", "eval", *plan.options.test_sets.split()):
            DataDir(plan.data / name)
        self._samples = {}
        for name, count in _SAMPLED_OF_EACH_CLASS.items():
            data = DataDir(plan.data / (plan.systems.train if name == "train" else name))
            data.write_subset(_spread_over_lengths(data, count), scratch / "audio" / name)
            self._samples[name] = Material(durations(DataDir(scratch / "audio" / name)))
        self._front_ends: dict[str, Measured | SpoofkitError] = {}

    def run(self) -> Outcome:
        plan, features = self._plan, self._plan.systems.front_ends
        self._each(self._try_front_end, features, self._at_once(*map(plan.extractor, features)))
        seeds = Counter(model.system for model in self._models.values())
        systems = [Forecast(name, count) for name, count in seeds.items()]
        self._each(self._try_training, [row for row in systems if not self._models[row.name].source])
        scorers = self._at_once(self._placed.scoring, self._placed.network_scoring)
        self._each(self._try_scoring, [row for row in systems if not row.fault], scorers)
        rows = (row for table in plan.tables(plan.storage.storage).values() for row in table)
        submissions = sum("cmd" in row.options and row.options.get("storage") != "none" for row in rows)
        submissions += sum(row.further_submissions * row.seeds for row in systems)
        copying = [COSTS["copies"] * plan.copied_seconds(name) for name in plan.copies]
        extraction = sum(seconds / self._side_by_side(self._placed.features, seconds) for seconds in copying)
        return Outcome(systems, plan.storage, extraction + sum(map(self._extraction, features)), submissions)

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
        job_log, result = self._plan.exp / f"log/rehearsal/{name}.log", words[-1] / MEASURED
        program = [*(launcher or ["python3"]), shipped_recipe() / "local/try_job.py"]
        has_failed = dispatcher.run(
            0, job_log, [*program, f"--device={self._placed.device if dispatcher.gpus else 'cpu'}", *words]
        )
        measured = read_json(result) if result.is_file() else {}
        if has_failed:
            raise SpoofkitError(measured.get("fault") or _cause(job_log))
        return measured

    def _try_front_end(self, feature: str) -> None:
        paths = self._plan.conf("features", feature), self._scratch / "audio", self._scratch / "features" / feature
        try:
            self._front_ends[feature] = self._job(
                f"features.{feature}", self._plan.extractor(feature), "features", *paths
            )
        except SpoofkitError as error:
            self._front_ends[feature] = error

    def _material(self, feature: str, name: str, exact: bool = False) -> Material:
        how = self._plan.storage.storage.get(f"{feature}/{name}", "none")
        return Material(self._plan.durations(name), how == "float" or (how == "compressed" and not exact))

    def _side_by_side(self, dispatcher: Dispatcher, seconds: float) -> int:
        tasks = dispatcher.tasks_for(seconds, self._options.nj, self._options.task_minutes)
        return min(tasks, usable_cores()) if dispatcher.is_local else tasks

    def _extraction(self, feature: str) -> float:
        if isinstance(measured := self._front_ends[feature], SpoofkitError):
            return 0.0
        sets = (self._material(feature, name) for name in self._plan.systems.worth_storing.get(feature, ()))
        audio, dispatcher = sum(sum(each.durations) for each in sets if each.is_stored), self._plan.extractor(feature)
        seconds = measured["seconds"] * audio / sum(sum(each.durations) for each in self._samples.values())
        work = work_seconds(dispatcher, "encoder" if self._plan.has_encoder(feature) else "features", audio)
        return seconds / self._side_by_side(dispatcher, work)

    def _estimator(self, name: str) -> Estimator:
        if isinstance(front_end := self._front_ends[self._plan.systems.feature_of[name]], SpoofkitError):
            raise front_end
        return Estimator(self._models[name].config, front_end, *self._samples.values())

    def _try_training(self, row: Forecast) -> None:
        log.info(f"trying to train {row.name}")
        model, feature = self._models[row.name], self._plan.systems.feature_of[row.name]
        sets = (self._material(feature, name + model.suffix) for name in (self._plan.systems.train, "dev"))
        try:
            measured = (self._try_network if model.config.is_network else self._try_em)(
                row, self._estimator(row.name), *sets
            )
            row.device, row.precision = measured["device"], measured["precision"]
            row.memory, row.gpu_memory = row.memory + measured["memory"], measured.get("gpu_memory", 0.0)
        except SpoofkitError as error:
            row.fault = str(error)

    def _training_words(self, name: str, is_stored: bool = True) -> list[Any]:
        sample = self._scratch / (f"features/{self._plan.systems.feature_of[name]}" if is_stored else "audio")
        return ["train", self._plan.conf("systems", name), sample, self._scratch / "models" / name]

    def _try_em(self, row: Forecast, estimator: Estimator, train: Material, dev: Material) -> Measured:
        config, count = estimator.config, len(train.durations)
        sizing = DispatchOptions(str(self._placed.features), self._options.nj, self._options.task_minutes)
        jobs = size_jobs(config, train.durations, train.is_stored, sizing)
        dispatcher = self._placed.features.with_option("--num-threads", jobs.threads or 1)
        measured = self._job(f"train.{row.name}", dispatcher, *self._training_words(row.name))
        workers = min(max(jobs), usable_cores()) if dispatcher.is_local else max(jobs)
        row.epochs = estimator.em_passes(measured, config.backend_class.pass_names(config, count), train, workers)
        fitting, row.memory = config.backend_class.fitting_cost(config, count, estimator.front_end["rows"])
        row.epochs[-1] += fitting
        row.further_submissions = 0 if jobs.threads else len(row.epochs) - 1
        _check_time(dispatcher, "train_cmd", "one pass", max(row.epochs))
        return measured

    def _try_network(self, row: Forecast, estimator: Estimator, train: Material, dev: Material) -> Measured:
        options, processes = self._options, self._plan.gpus[row.name]
        dispatcher, launcher = self._placed.training.for_training(processes, self._placed.cores, self._placed.device)
        words = [f"--num-threads={options.num_threads}", f"--loader-workers={options.loader_workers}"]
        words += [f"--cache-mb={options.cache_mb}", *self._training_words(row.name, train.is_stored and dev.is_stored)]
        measured = self._job(f"train.{row.name}", dispatcher, *words, launcher=launcher)
        epoch, row.waiting_share = estimator.epoch(measured, train, dev, processes, options.cache_mb)
        row.epochs = [epoch] * estimator.config[TrainingSettings].epochs
        _check_time(dispatcher, "cuda_cmd", "one epoch", epoch)
        return measured | ({"device": f"{processes} × {measured['device']}"} if processes > 1 else {})

    def _try_scoring(self, row: Forecast) -> None:
        log.info(f"trying to score with {row.name}")
        model, feature = self._models[row.name], self._plan.systems.feature_of.get(row.name, "")
        dispatcher, sample = self._plan.scorer(model), self._scratch / (f"features/{feature}" if feature else "audio")
        sets = [self._material(feature, name, exact=True) for name in self._plan.scored_sets(model)]
        audio, folder = sum(sum(each.durations) for each in sets), model.source or self._scratch / "models" / row.name
        try:
            measured = self._job(
                f"score.{row.name}", dispatcher, "score", folder, sample, self._scratch / "scores" / row.name
            )
            if model.source:
                seconds = measured["seconds"] * audio / sum(self._samples["dev"].durations[: measured["timed"]])
            else:
                seconds = self._estimator(row.name).scoring(measured, sets)
            work = work_seconds(dispatcher, "network" if model.needs_torch else "classic", audio)
            row.scoring = measured["startup"] + seconds / self._side_by_side(dispatcher, work)
            row.memory = max(row.memory, measured["memory"])
            row.device = row.device or (self._placed.device if dispatcher.gpus else "cpu")
            _check_time(dispatcher, "cmd.sh, or raise --nj", "a scoring task", row.scoring)
        except SpoofkitError as error:
            row.fault = str(error)


def _check_time(dispatcher: Dispatcher, where: str, what: str, seconds: float) -> None:
    limit = dispatcher.option("--time")
    if not dispatcher.is_local and 0 < limit_seconds(limit, is_slurm="slurm" in dispatcher.program) < seconds:
        raise SpoofkitError(
            f"{what} would take {seconds / 3600:.2g} h, which is over the limit of {limit}. Raise --time in {where}."
        )


def _cause(job_log: Path) -> str:
    if not job_log.is_file():
        return "its job was not submitted. The scheduler's reason is above; mend cmd.sh or the queue's config."
    return f"its job ended early; see {job_log}. One that is killed without a word is out of memory: raise --mem."
