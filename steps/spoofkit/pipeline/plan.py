"""The plan of a run: for each step a table, whose rows are that step's own arguments."""

import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cache, cached_property
from itertools import cycle, islice, takewhile
from pathlib import Path
from typing import NamedTuple

from spoofkit.augment.settings import (
    STRESS_CHANGES,
    STRESS_SET,
    TRIMMED_SET,
    NoiseRirSettings,
    OfflineAugmentOptions,
)
from spoofkit.backends.table import BACKENDS
from spoofkit.base.console import log, suppress_logging
from spoofkit.base.errors import SpoofkitError, suggestion
from spoofkit.base.files import write_text
from spoofkit.base.options import as_dict, as_text
from spoofkit.base.recipe import recipe_root
from spoofkit.base.sweeps import parse_sweep
from spoofkit.corpora.overlap import refuse_overlap
from spoofkit.corpora.pooling import POOLED, POOLED_DEV, warn_of_leakage
from spoofkit.jobs.cost_model import durations
from spoofkit.jobs.digests import RUN_VARIABLE
from spoofkit.jobs.dispatcher import Dispatcher
from spoofkit.kaldi.datadir import DataDir
from spoofkit.kaldi.specifiers import file_and_offset
from spoofkit.models.model_dir import ModelDir
from spoofkit.nnet.encoders.files import check_weights, encoder_folder
from spoofkit.pipeline.feature_storage import COPY_BYTES_A_SECOND, Archives, StoragePlan, held_bytes, plan_storage
from spoofkit.pipeline.options import RunOptions
from spoofkit.pipeline.placement import place_jobs
from spoofkit.pipeline.steps import STEPS, Target, finished_storage
from spoofkit.pipeline.system_list import PlannedModel
from spoofkit.pipeline.table_checks import check_tables
from spoofkit.pretrained.names import with_initial_model
from spoofkit.report.earlier_runs import OUTDATED_LIST
from spoofkit.report.paper.spec import paper_path, read_paper
from spoofkit.training.copying import is_copy_of

_TRAINING_STAGES = {"gmm": 2, "classic": 3, "nnet": 4}
# The stage of run.sh that runs each table.
TABLES = {
    "pool": 0,
    "augment": 1,
    "feats": 1,
    **_TRAINING_STAGES,
    "cues": 5,
    "stress": 5,
    "pretrained": 5,
    "outside": 5,
    "score": 5,
    "fuse": 6,
    "report": 7,
}


class StepCall(NamedTuple):
    """One call of a step."""

    step: str  # its script in steps/, or nothing for one of local/
    options: Mapping[str, object]
    words: Sequence[object]

    def targets(self) -> list[Target]:
        if not self.step:
            return []
        options = {name: as_text(value) for name, value in self.options.items()}
        return STEPS[self.step](options, *(Path(str(word)) for word in self.words))

    def is_done(self) -> bool:
        with suppress(SpoofkitError, OSError):  # the step will say what it lacks
            return bool(self.step) and all(target.is_done() for target in self.targets())
        return False

    def is_outdated(self) -> bool:
        """Tell whether any of its work was done on other inputs than the present ones."""
        with suppress(SpoofkitError, OSError):
            return any(target.stamp.is_outdated() for target in self.targets())
        return False

    def __str__(self) -> str:
        """Return one line of shell words."""
        options = [word for name, value in self.options.items() for word in (f"--{name}", as_text(value))]
        return shlex.join([*options, *map(str, self.words)]).replace("\n", "'$'\\n''")


def _with_paper(options: RunOptions, data: Path) -> RunOptions:
    """Those of the paper's test sets that have been prepared are scored too."""
    if not options.paper:
        return options
    prepared = [name for name in read_paper(options.paper).extra_sets if (data / name / "utt2spk").is_file()]
    test_sets = " ".join(dict.fromkeys([*options.test_sets.split(), *prepared]))
    return replace(options, paper=str(paper_path(options.paper)), test_sets=test_sets)


def _has_features_but_no_audio(data: Path) -> bool:
    return (data / "feats.scp").exists() and not (data / "wav.scp").exists()


def _has_labelled_audio(data: Path) -> bool:
    if not all((data / name).is_file() for name in ("utt2spk", "utt2label", "wav.scp")):
        return False
    first_entry = next(iter(DataDir(data).table("wav.scp").values()), "")
    return first_entry.endswith("|") or os.path.isfile(file_and_offset(first_entry)[0])


class Plan:
    def __init__(self, options: RunOptions, work: Path, try_gpu: bool = False) -> None:
        self.work = Path(os.path.abspath(work))
        self.data = self.work / "data"
        self.exp = self.work / "exp"
        self.feats = self.work / "feats"

        options = _with_paper(options, self.data)
        if any(_has_features_but_no_audio(self.data / name) for name in ("dev", "eval")):
            options = replace(options, audit=False)
        self.options = options
        has_warned = RUN_VARIABLE in os.environ  # check_run.py has given these warnings
        with suppress_logging() if has_warned else nullcontext():
            self.systems = options.listed(options.training_set, options.development_set)
            self.gpus = self.systems.gpus(options.num_gpus)
        needs_torch = options.runs_stages(1, 5) and any(model.needs_torch for model in self.systems.models)
        self.placed = place_jobs(options, self.work, needs_torch, try_gpu, must_use_gpu=try_gpu and options.rehearse)
        self.durations = cache(self._durations)
        self._check_baseline()

    def _check_baseline(self) -> None:
        baseline = self.options.baseline
        names = [*self.systems.systems, *self.systems.external]
        if baseline and baseline not in names and not (self.exp / baseline / "scores").is_dir():
            hint = suggestion(baseline, names) or " Add it to --systems."
            raise SpoofkitError(f"--baseline {baseline} is no system of this run, or of this work folder.{hint}")

    def enter_recipe(self) -> "Plan":
        """Change to the recipe's folder. A user's options start from the caller's, but the steps start from there."""
        os.chdir(recipe_root())
        return self

    def has_encoder(self, feature: str) -> bool:
        return self.systems.front_ends[feature].spec.has_encoder

    def extractor(self, feature: str) -> Dispatcher:
        return self.placed.encoder if self.has_encoder(feature) else self.placed.features

    def scorer(self, model: PlannedModel) -> Dispatcher:
        return self.placed.network_scoring if model.needs_torch else self.placed.scoring

    @property
    def test_sets(self) -> list[str]:
        """The sets that are scored beside dev and eval."""
        return self.options.test_sets.split()

    @property
    def dev_set_of_report(self) -> str:
        return self.systems.dev

    def calibration_set(self, model: PlannedModel) -> str:
        return self.systems.dev + model.suffix

    def conf(self, kind: str, name: str) -> Path:
        return self.exp / f"conf/{kind}/{name}.conf"

    def _fetch_encoders(self) -> None:
        """Fetch them before any job is sent, since compute nodes often have no network."""
        for settings in self.systems.front_ends.values():
            if settings.spec.has_encoder:
                check_weights(encoder_folder(settings.ssl_model))

    def _check_noise_and_rooms(self) -> None:
        folders = set()
        for model in self.systems.models:
            if not model.source:
                sounds = model.config[NoiseRirSettings]
                folders |= {(sounds.noise_dir, "noise-dir"), (sounds.rir_dir, "rir-dir")}
        for folder, flag in sorted(folders):
            if folder:
                from spoofkit.augment.noise_and_rirs import check_recordings  # most plans need no decoder

                check_recordings(folder, flag, self.data / "train")

    @cached_property
    def copies(self) -> dict[str, tuple[str, OfflineAugmentOptions]]:
        """The systems' sets of augmented copies, and the stress test's sample if eval has labels and audio."""
        copies = dict(self.systems.copies)
        if self.options.stress_trials and _has_labelled_audio(self.data / "eval"):
            copies[STRESS_SET] = "eval", OfflineAugmentOptions(stress_trials=self.options.stress_trials)
        return copies

    def _durations(self, name: str) -> list[float]:
        """Return the seconds of each utterance of a set, also of one that the run has yet to make."""
        if name == STRESS_SET:
            return self.durations("eval")[: self.options.stress_trials] * STRESS_CHANGES
        if name in self.copies:
            original, options = self.copies[name]
            return self.durations(original) * (1 + options.copies)
        if name in (POOLED, POOLED_DEV):
            of_dev = dict.fromkeys(["dev", *self.options.dev_sets.split()], 1.0)
            weights = self.options.train_weights if name == POOLED else of_dev
            parts = [(self.durations(part), weight) for part, weight in weights.items()]
            return [seconds for part, weight in parts for seconds in islice(cycle(part), round(weight * len(part)))]
        path = self.data / ("eval" if name == TRIMMED_SET else name)
        return durations(DataDir(path)) if (path / "utt2spk").is_file() else []

    def copied_seconds(self, name: str) -> float:
        """Return how much audio is written for a set of copies. Its originals are only listed."""
        if name == STRESS_SET:
            return sum(self.durations(name))
        original, _ = self.copies[name]
        return sum(self.durations(name)) - sum(self.durations(original))

    def archives(self, feature: str, name: str) -> Archives:
        return Archives(self.feats, self.conf("features", feature), self.data / name, self.durations(name))

    @property
    def all_archives(self) -> list[Archives]:
        return [self.archives(feature, name) for feature, sets in self.systems.sets_to_store.items() for name in sets]

    @cached_property
    def storage(self) -> StoragePlan:
        copy_bytes = 0.0
        for name in self.copies:
            audio_target = self._copy_row(name).targets()[0]
            if not audio_target.stamp.is_done():
                needed = COPY_BYTES_A_SECOND * self.copied_seconds(name)
                copy_bytes += max(0.0, needed - held_bytes(self.feats / "_audio" / name))
        return plan_storage(self.feats, self.all_archives, self.options.storage, copy_bytes)

    def scored_sets(self, model: PlannedModel) -> dict[str, Path]:
        """Return the data directory of each set that the model scores.

        Dev, eval and what training reads may have stored features. The trained_on are scored from their audio.
        """
        feature = self.systems.feature_of.get(model.system)
        with_features = ["dev", "eval", *self.systems.extra_sets[model.system]]
        sets = {name: self._with_features(name, feature) for name in with_features}
        from_audio = self.test_sets
        if self.options.audit:
            from_audio.append(TRIMMED_SET)
        if STRESS_SET in self.copies:
            from_audio.append(STRESS_SET)
        for name in from_audio:
            if self.systems.can_score(model.system, name):
                sets.setdefault(name, self.data / name)
        return sets

    def _with_features(self, name: str, feature: str | None) -> Path:
        return self.data / (f"{name}_{feature}" if feature in self.systems.sets_to_store else name)

    def _job(self, step: str, cmd: Dispatcher, options: Mapping[str, object], *words: object) -> StepCall:
        dispatching = {"cmd": cmd, "nj": self.options.nj, "task-minutes": self.options.task_minutes}
        return StepCall(step, {**dispatching, **options}, words)

    def _copy_row(self, name: str) -> StepCall:
        original, options = self.copies[name]
        paths = self.data / original, self.data / name, self.feats / "_audio" / name
        return self._job("change_audio", self.placed.features, as_dict(options), *paths)

    def _feature_row(self, feature: str, storage: str, archives: Sequence[Archives]) -> StepCall:
        options = {"device": self.placed.device, "storage": storage}
        paths = [path for of_set in archives for path in of_set.paths]
        return self._job("make_feats", self.extractor(feature), options, self.conf("features", feature), *paths)

    def _feature_rows(self, storage_of: Mapping[str, str]) -> Iterator[StepCall]:
        """Yield one row for each front end and each way in which its sets are stored."""
        for feature, stored_sets in self.systems.sets_to_store.items():
            set_names = dict.fromkeys(["train", self.systems.train, *stored_sets])
            archives = [self.archives(feature, name) for name in set_names]
            for storage in ("none", "compressed", "float"):
                if chosen := [of_set for of_set in archives if storage_of.get(of_set.name, "none") == storage]:
                    yield self._feature_row(feature, storage, chosen)

    def _training_row(self, model: PlannedModel) -> StepCall:
        feature = self.systems.feature_of[model.system]
        train = self._with_features(self.systems.train + model.suffix, feature)
        conf = self.conf("systems", model.name)
        folder = self.exp / model.name
        if not model.config.is_network:
            return self._job("train_classic", self.placed.features, {}, model.config.backend, conf, train, folder)
        resources = {
            "cmd": self.placed.training,
            "num-gpus": self.gpus[model.system],
            "device": self.placed.device,
            "num-threads": self.options.num_threads,
            "num-cores": self.placed.cores,
            "loader-workers": self.options.loader_workers,
            "cache-mb": self.options.cache_mb,
            "checkpoint-minutes": self.options.checkpoint_minutes,
        }
        return StepCall(
            "train_nnet", resources, [conf, train, self._with_features(self.calibration_set(model), feature), folder]
        )

    def _training_rows(self, stage: int) -> list[StepCall]:
        trained = [model for model in self.systems.models if model.is_trained]
        return [self._training_row(model) for model in trained if BACKENDS[model.config.backend].stage == stage]

    def _cue_rows(self) -> list[StepCall]:
        if not self.options.audit:
            return []
        rows = []
        for name, trimmed in (("dev", ""), ("eval", self.data / TRIMMED_SET)):
            paths = self.data / name, self.exp / f"audit/{name}.cues"
            rows.append(self._job("measure_cues", self.placed.features, {"trimmed": trimmed}, *paths))
        return rows

    def _external_rows(self) -> list[StepCall]:
        rows = []
        for name, scores in self.systems.external.items():
            files = [f"{set_name}={path}" for set_name, path in scores.files.items()]
            rows.append(StepCall("", scores.options, [self.data, self.exp / name, *files]))
        return rows

    def _scoring_row(self, model: PlannedModel) -> StepCall:
        options = {
            "device": self.placed.device,
            "calibrate-on": self.calibration_set(model),
            "precision": self.options.precision if model.needs_torch else "auto",
            "trust-code": self.options.trust_code,
        }
        if model.config.plugin_files and not model.source:
            options["trusted-file"] = "\n".join(map(str, model.config.plugin_files.values()))
        pairs = [f"{name}={data}" for name, data in self.scored_sets(model).items()]
        return self._job("score", self.scorer(model), options, self.exp / model.name, *pairs)

    def _fusion_row(self, model: PlannedModel) -> StepCall:
        members = [self.exp / member for member in model.members]
        set_names = [name for name in self.scored_sets(model) if self.systems.can_score(model.system, name)]
        has_stress_scores = all(ModelDir(member).score_file(STRESS_SET).is_file() for member in members)
        if STRESS_SET in set_names and self.options.stage > 5 and not has_stress_scores:
            set_names.remove(STRESS_SET)
        fit_on = self.calibration_set(model)
        words = [self.conf("systems", model.name), self.data / fit_on, self.exp / model.name, *members]
        return StepCall("fuse", {"sets": " ".join(set_names), "fit-on": fit_on}, words)

    def _report_row(self) -> StepCall:
        options = {
            "command": self.options.command,
            "audit": self.options.audit,
            "stress": STRESS_SET in self.copies,
            "paper": self.options.paper,
            "baseline": self.options.baseline,
            "dev-set": self.dev_set_of_report,
            "listen": self.options.listen,
            "add-earlier": True,
            "pdf": self.options.pdf,
            "if-stale": True,
        }
        words = [f"--system={model.name}" for model in self.systems.models]
        words += [f"--system={name}" for name in self.systems.external]
        words += [f"--test-set={name}" for name in self.test_sets]
        words += [f"--by={column}" for column in self.options.by.split()]
        words += [f"--sweep={word}" for word in self.options.systems.split() if parse_sweep(word)]
        if self.options.embeddings:  # planning has refused any code that the user did not name or trust
            singles = [model for model in self.systems.models if model.name == model.system and not model.is_fused]
            words += ["--trust-code=true", *(f"--embeddings={model.name}" for model in singles)]
        return StepCall("", options, [*words, self.data, self.exp])

    def tables(self, storage_of: Mapping[str, str]) -> dict[str, list[StepCall]]:
        """Return the rows of each table, in the order of run.sh. `storage_of` is by FEATURES/SET."""
        models = self.systems.models
        options = self.options
        train_sets = options.train_sets.split() if options.runs_stages(0, 4) else []
        scored = {"dev-sets": options.dev_sets, "test-sets": options.test_sets}
        pool = StepCall("", scored, ["--", self.data, *train_sets])
        return {
            "pool": [pool] if train_sets or options.dev_sets.split() else [],
            "augment": [self._copy_row(name) for name in self.systems.copies],
            "feats": list(self._feature_rows(storage_of)),
            **{table: self._training_rows(stage) for table, stage in _TRAINING_STAGES.items()},
            "cues": self._cue_rows(),
            "stress": [self._copy_row(STRESS_SET)] if STRESS_SET in self.copies else [],
            "pretrained": [StepCall("", {}, [model.source, self.exp / model.name]) for model in models if model.source],
            "outside": self._external_rows(),
            "score": [self._scoring_row(model) for model in models if not model.is_fused],
            "fuse": [self._fusion_row(model) for model in models if model.is_fused],
            "report": [self._report_row()],
        }

    def _rows_behind(self, model: PlannedModel) -> Iterator[tuple[int, StepCall]]:
        """Yield the stage and the row of each step whose results go into a model's scores, but not its members'."""
        set_names = list(self.scored_sets(model))
        if model.is_trained:
            set_names.append(self.systems.train + model.suffix)
            feature = self.systems.feature_of[model.system]
            for name in set_names:
                archives = self.archives(feature, name)
                storage = finished_storage(self._with_features(name, feature))
                if storage not in ("", "none"):
                    yield TABLES["feats"], self._feature_row(feature, storage, [archives])
            yield BACKENDS[model.config.backend].stage, self._training_row(model)
        for name in set_names:
            if name in self.systems.copies:
                yield TABLES["augment"], self._copy_row(name)
        if model.is_fused:
            yield TABLES["fuse"], self._fusion_row(model)
        else:
            yield TABLES["score"], self._scoring_row(model)

    def _outdated_models(self) -> list[str]:
        """List the models for which a stage is due that this run skips. Their scores must not pass for current."""
        first_stage = self.options.stage
        outdated = []
        for model in self.systems.models:
            skipped = (row for stage, row in self._rows_behind(model) if stage < first_stage)
            copy = ModelDir(self.exp / model.name)
            skips_copying = model.source is not None and TABLES["pretrained"] < first_stage
            is_old_copy = skips_copying and model.source and not is_copy_of(ModelDir(model.source), copy)
            if (
                is_old_copy
                or any(member in outdated for member in model.members)
                or any(map(StepCall.is_outdated, skipped))
            ):
                outdated.append(model.name)
        return outdated

    def _check_training_data(self) -> None:
        if self.systems.sets_to_store and _has_features_but_no_audio(self.data / "train"):
            feature = next(iter(self.systems.sets_to_store))
            raise SpoofkitError(
                f"{self.data}/train has no audio to make {feature} from. Give each system features=external."
            )
        trained = [model for model in self.systems.models if model.is_trained]
        goes_on_from_stage_0 = self.options.runs_stages(0, 0) and self.options.stop_stage > 0
        if trained and goes_on_from_stage_0 and not self.durations("train"):
            raise SpoofkitError(
                f"stage 0 found no training set with both classes, so {trained[0].name} cannot be trained. Add the "
                "other class, or say what the labels are with --labels or --layout. To score these recordings with "
                "a trained model, use local/detect.py."
            )
        train_sets = list(self.options.train_weights)
        held_out = ["dev", "eval", *self.options.dev_sets.split(), *self.options.test_sets.split()]
        if trained and self.options.stop_stage > 0 and not self.options.allow_overlap:
            trained_on = [name for name in train_sets if name not in held_out]  # pooling refuses those by their names
            refuse_overlap([self.data / name for name in trained_on], [self.data / name for name in held_out])
        if self.options.runs_stages(0, 4):
            for model in trained:
                if model.name == model.system:
                    check_tables(model, self.data, train_sets, held_out)
        if self.options.runs_stages(4, 4):
            initial_models = {with_initial_model(model.config).init_from for model in trained}
            for folder in filter(None, initial_models):
                warn_of_leakage(folder, [self.data / "dev", self.data / "eval"])

    def _finished_tables(self, tables: Mapping[str, list[StepCall]]) -> list[str]:
        """List the tables up to the first stale row. One look from here spares each of their steps its own."""
        reached = [name for name in tables if name == "pool" or self.options.runs_stages(TABLES[name], TABLES[name])]
        return list(takewhile(lambda name: all(row.is_done() for row in tables[name]), reached))

    def write(self) -> None:
        """Write the configs to exp/conf, and the tables to exp/plan."""
        options = self.options
        self._check_training_data()
        if options.runs_stages(0, 4):
            self._check_noise_and_rooms()
        self.systems.write_configs(self.exp / "conf")
        if options.runs_stages(1, 4):
            self._fetch_encoders()
        extracts = options.runs_stages(1, 1) and not options.rehearse
        if extracts:
            self.storage.settle()
        if options.stress_trials and options.runs_stages(5, 7) and STRESS_SET not in self.copies:
            log.info("the stress test is skipped: it needs eval's audio and labels")

        tables = self.tables(self.storage.storage if extracts else {})
        for name, rows in tables.items():
            if extracts or name != "feats":  # only stage 1 may choose what is stored
                write_text(self.exp / "plan" / name, "".join(f"{row}\n" for row in rows))
        finished = [] if options.rehearse else self._finished_tables(tables)
        write_text(self.exp / "plan/.finished", "\n".join(finished))
        reports_after_skipping = options.stage > 1 and options.runs_stages(7, 7) and not options.rehearse
        write_text(self.exp / OUTDATED_LIST, "\n".join(self._outdated_models() if reports_after_skipping else []))
