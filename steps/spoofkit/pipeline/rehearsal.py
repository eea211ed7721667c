"""Sending every system of a run through the real dispatchers, for a few steps on a sample."""

import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from spoofkit.base.console import log
from spoofkit.base.cores import usable_cores
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import read_json
from spoofkit.base.recipe import shipped_recipe
from spoofkit.jobs.cost_model import COSTS, durations, work_seconds
from spoofkit.jobs.dispatcher import Dispatcher
from spoofkit.jobs.time_limits import limit_seconds
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.run_options import DispatchOptions
from spoofkit.nnet.settings import TrainingSettings
from spoofkit.pipeline.estimates import Estimator, SetDurations
from spoofkit.pipeline.feature_storage import StoragePlan
from spoofkit.pipeline.plan import Plan
from spoofkit.pipeline.timing import MEASURED, Measured
from spoofkit.training.classic_job import size_jobs

T = TypeVar("T")
_SAMPLED_OF_EACH_CLASS = {"train": 25, "dev": 3}


@dataclass
class ResourceEstimate:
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
    extra_submissions: int = 0  # beyond one for each row of the plan


@dataclass(frozen=True)
class RehearsalResult:
    systems: list[ResourceEstimate]
    storage: StoragePlan
    extraction: float
    submissions: int


def rehearse(plan: Plan) -> RehearsalResult:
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
        self._plan = plan
        self._options = plan.options
        self._placed = plan.placed
        self._scratch = scratch
        self._models = {model.name: model for model in plan.systems.models if not model.is_fused}
        for name in (plan.systems.train, plan.systems.dev, "eval", *plan.options.test_sets.split()):
            DataDir(plan.data / name)
        self._samples = {}
        for name, count in _SAMPLED_OF_EACH_CLASS.items():
            data = DataDir(plan.data / (plan.systems.train if name == "train" else plan.systems.dev))
            data.write_subset(_spread_over_lengths(data, count), scratch / "audio" / name)
            self._samples[name] = SetDurations(durations(DataDir(scratch / "audio" / name)))
        self._front_ends: dict[str, Measured | SpoofkitError] = {}

    def run(self) -> RehearsalResult:
        plan = self._plan
        features = self._plan.systems.front_ends
        self._run_in_threads(self._try_front_end, features, self._at_once(*map(plan.extractor, features)))
        seeds = Counter(model.system for model in self._models.values())
        systems = [ResourceEstimate(name, count) for name, count in seeds.items()]
        self._run_in_threads(
            self._try_training, [estimate for estimate in systems if not self._models[estimate.name].source]
        )
        scorers = self._at_once(self._placed.scoring, self._placed.network_scoring)
        self._run_in_threads(self._try_scoring, [estimate for estimate in systems if not estimate.fault], scorers)
        calls = [call for table in plan.tables(plan.storage.storage).values() for call in table]
        submissions = sum("cmd" in call.options and call.options.get("storage") != "none" for call in calls)
        submissions += sum(estimate.extra_submissions * estimate.seeds for estimate in systems)
        copying = [COSTS["copies"] * plan.copied_seconds(name) for name in plan.copies]
        extraction = sum(seconds / self._parallel_tasks(self._placed.features, seconds) for seconds in copying)
        return RehearsalResult(systems, plan.storage, extraction + sum(map(self._extraction, features)), submissions)

    def _at_once(self, *dispatchers: Dispatcher) -> int:
        """As many of their tasks as would share this machine's cores in the real run."""
        on_cores = all(dispatcher.is_local and not dispatcher.gpus for dispatcher in dispatchers)
        return min(self._options.nj, usable_cores()) if on_cores else 1

    def _run_in_threads(self, work: Callable[[T], None], items: Iterable[T], at_once: int = 1) -> None:
        with ThreadPoolExecutor(max(self._options.max_parallel, at_once)) as pool:
            try:
                list(pool.map(work, items))
            except KeyboardInterrupt:
                pool.shutdown(wait=False, cancel_futures=True)
                Dispatcher.cancel_all()
                raise

    def _job(self, name: str, dispatcher: Dispatcher, *words: Any, launcher: Sequence[str] = ()) -> Measured:
        """`words` end with the folder into which the job writes."""
        job_log = self._plan.exp / f"log/rehearsal/{name}.log"
        result = words[-1] / MEASURED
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

    def _set_durations(self, feature: str, name: str, exact: bool = False) -> SetDurations:
        how = self._plan.storage.storage.get(f"{feature}/{name}", "none")
        return SetDurations(self._plan.durations(name), how == "float" or (how == "compressed" and not exact))

    def _parallel_tasks(self, dispatcher: Dispatcher, seconds: float) -> int:
        tasks = dispatcher.tasks_for(seconds, self._options.nj, self._options.task_minutes)
        return min(tasks, usable_cores()) if dispatcher.is_local else tasks

    def _extraction(self, feature: str) -> float:
        if isinstance(measured := self._front_ends[feature], SpoofkitError):
            return 0.0
        sets = (self._set_durations(feature, name) for name in self._plan.systems.sets_to_store.get(feature, ()))
        audio = sum(sum(data.durations) for data in sets if data.is_stored)
        dispatcher = self._plan.extractor(feature)
        seconds = measured["seconds"] * audio / sum(sum(data.durations) for data in self._samples.values())
        work = work_seconds(dispatcher, "encoder" if self._plan.has_encoder(feature) else "features", audio)
        return seconds / self._parallel_tasks(dispatcher, work)

    def _estimator(self, name: str) -> Estimator:
        if isinstance(front_end := self._front_ends[self._plan.systems.feature_of[name]], SpoofkitError):
            raise front_end
        return Estimator(self._models[name].config, front_end, *self._samples.values())

    def _try_training(self, estimate: ResourceEstimate) -> None:
        log.info(f"trying to train {estimate.name}")
        model = self._models[estimate.name]
        feature = self._plan.systems.feature_of[estimate.name]
        names = self._plan.systems.train, self._plan.systems.dev
        sets = (self._set_durations(feature, name + model.suffix) for name in names)
        try:
            try_training = self._try_network if model.config.is_network else self._try_em
            measured = try_training(estimate, self._estimator(estimate.name), *sets)
            estimate.device = measured["device"]
            estimate.precision = measured["precision"]
            estimate.memory += measured["memory"]
            estimate.gpu_memory = measured.get("gpu_memory", 0.0)
        except SpoofkitError as error:
            estimate.fault = str(error)

    def _training_words(self, name: str, is_stored: bool = True) -> list[Any]:
        sample = self._scratch / (f"features/{self._plan.systems.feature_of[name]}" if is_stored else "audio")
        return ["train", self._plan.conf("systems", name), sample, self._scratch / "models" / name]

    def _try_em(
        self, estimate: ResourceEstimate, estimator: Estimator, train: SetDurations, dev: SetDurations
    ) -> Measured:
        config = estimator.config
        count = len(train.durations)
        sizing = DispatchOptions(str(self._placed.features), self._options.nj, self._options.task_minutes)
        jobs = size_jobs(config, train.durations, train.is_stored, sizing)
        dispatcher = self._placed.features.with_option("--num-threads", jobs.threads or 1)
        measured = self._job(f"train.{estimate.name}", dispatcher, *self._training_words(estimate.name))
        workers = min(max(jobs), usable_cores()) if dispatcher.is_local else max(jobs)
        estimate.epochs = estimator.em_passes(measured, config.backend_class.pass_names(config, count), train, workers)
        fitting, estimate.memory = config.backend_class.fitting_cost(config, count, estimator.front_end["rows"])
        estimate.epochs[-1] += fitting
        estimate.extra_submissions = 0 if jobs.threads else len(estimate.epochs) - 1
        _check_time(dispatcher, "train_cmd", "one pass", max(estimate.epochs))
        return measured

    def _try_network(
        self, estimate: ResourceEstimate, estimator: Estimator, train: SetDurations, dev: SetDurations
    ) -> Measured:
        options = self._options
        processes = self._plan.gpus[estimate.name]
        dispatcher, launcher = self._placed.training.for_training(processes, self._placed.cores, self._placed.device)
        words = [f"--num-threads={options.num_threads}", f"--loader-workers={options.loader_workers}"]
        words += [
            f"--cache-mb={options.cache_mb}",
            *self._training_words(estimate.name, train.is_stored and dev.is_stored),
        ]
        measured = self._job(f"train.{estimate.name}", dispatcher, *words, launcher=launcher)
        epoch, estimate.waiting_share = estimator.epoch(measured, train, dev, processes, options.cache_mb)
        estimate.epochs = [epoch] * estimator.config[TrainingSettings].epochs
        _check_time(dispatcher, "cuda_cmd", "one epoch", epoch)
        return measured | ({"device": f"{processes} × {measured['device']}"} if processes > 1 else {})

    def _try_scoring(self, estimate: ResourceEstimate) -> None:
        log.info(f"trying to score with {estimate.name}")
        model = self._models[estimate.name]
        feature = self._plan.systems.feature_of.get(estimate.name, "")
        dispatcher = self._plan.scorer(model)
        sample = self._scratch / (f"features/{feature}" if feature else "audio")
        sets = [self._set_durations(feature, name, exact=True) for name in self._plan.scored_sets(model)]
        audio = sum(sum(data.durations) for data in sets)
        folder = model.source or self._scratch / "models" / estimate.name
        try:
            measured = self._job(
                f"score.{estimate.name}", dispatcher, "score", folder, sample, self._scratch / "scores" / estimate.name
            )
            if model.source:
                seconds = measured["seconds"] * audio / sum(self._samples["dev"].durations[: measured["timed"]])
            else:
                seconds = self._estimator(estimate.name).scoring(measured, sets)
            work = work_seconds(dispatcher, "network" if model.needs_torch else "classic", audio)
            estimate.scoring = measured["startup"] + seconds / self._parallel_tasks(dispatcher, work)
            estimate.memory = max(estimate.memory, measured["memory"])
            estimate.device = estimate.device or (self._placed.device if dispatcher.gpus else "cpu")
            _check_time(dispatcher, "cmd.sh, or raise --nj", "a scoring task", estimate.scoring)
        except SpoofkitError as error:
            estimate.fault = str(error)


def _check_time(dispatcher: Dispatcher, where: str, what: str, seconds: float) -> None:
    limit = dispatcher.option("--time")
    if not dispatcher.is_local and 0 < limit_seconds(limit, is_slurm="slurm" in dispatcher.program) < seconds:
        raise SpoofkitError(
            f"{what} would take {seconds / 3600:.2g} h, which is over the limit of {limit}. Raise --time in {where}."
        )


def _cause(job_log: Path) -> str:
    if not job_log.is_file():
        return "its job was not submitted. The scheduler's reason is above; fix cmd.sh or the queue's config."
    return f"its job ended early; see {job_log}. One that is killed without a word is out of memory: raise --mem."
