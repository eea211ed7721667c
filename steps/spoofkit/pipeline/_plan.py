"""The plan of a run: for each step a table, whose rows are that step's own arguments."""

import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cache, cached_property
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from spoofkit.augment._augment_settings import STRESS_CHANGES, STRESS_SET, TRIMMED_SET, CopyOptions
from spoofkit.backends._backend_table import BACKENDS
from spoofkit.base._console import log, quietly
from spoofkit.base._errors import SpoofkitError, suggestion
from spoofkit.base._files import write_text
from spoofkit.base._options import as_dict, as_text
from spoofkit.base._recipe import recipe_root
from spoofkit.corpora._pooling import warn_of_seen_audio
from spoofkit.jobs._digests import RUN_VARIABLE
from spoofkit.jobs._submit import Dispatcher
from spoofkit.jobs._work import durations
from spoofkit.kaldi._datadir import DataDir
from spoofkit.kaldi._specifiers import file_and_offset
from spoofkit.nnet._encoder_files import check_weights, encoder_folder
from spoofkit.pipeline._pipeline_options import STORAGES, RunOptions
from spoofkit.pipeline._placement import place_jobs
from spoofkit.pipeline._space import COPY_BYTES_A_SECOND, Archives, StoragePlan, held_bytes, plan_storage
from spoofkit.pipeline._steps import STEPS, Unit
from spoofkit.pipeline._system_list import PlannedModel, SystemList
from spoofkit.report._paper import paper_path, read_paper
from spoofkit.systems import _store

_STAGES = {"pool": 0, "augment": 1, "feats": 1, "gmm": 2, "classic": 3, "nnet": 4}
_STAGES |= {"cues": 5, "stress": 5, "pretrained": 5, "outside": 5, "score": 5, "fuse": 6, "report": 7}


class Row(NamedTuple):
    step: str  # its script in steps/, or nothing for one of local/
    options: Mapping[str, object]
    words: Sequence[object]

    def units(self) -> list[Unit]:
        options = {name: as_text(value) for name, value in self.options.items()}
        return STEPS[self.step](options, *map(Path, map(str, self.words))) if self.step else []

    def is_done(self) -> bool:
        with suppress(SpoofkitError, OSError):  # the step will say what it lacks
            return bool(self.step) and all(unit.is_done() for unit in self.units())
        return False

    def __str__(self) -> str:
        """One line of shell words."""
        options = (word for name, value in self.options.items() for word in (f"--{name}", as_text(value)))
        return shlex.join([*options, *map(str, self.words)]).replace("\n", "'$'\\n''")


def _with_paper(options: RunOptions, data: Path) -> RunOptions:
    """Those of the paper's test sets that have been prepared are scored too."""
    if not options.paper:
        return options
    prepared = [name for name in read_paper(options.paper).further_sets if (data / name / "utt2spk").is_file()]
    test_sets = " ".join(dict.fromkeys([*options.test_sets.split(), *prepared]))
    return replace(options, paper=str(paper_path(options.paper)), test_sets=test_sets)


class Plan:
    def __init__(
        self, options: RunOptions, work: Path, systems: SystemList | None = None, try_gpu: bool = False
    ) -> None:
        self.work = Path(os.path.abspath(work))
        self.data, self.exp, self.feats = (self.work / name for name in ("data", "exp", "feats"))
        has_no_audio = any(
            path.with_name("feats.scp").exists() and not path.exists()
            for path in (self.data / "dev/wav.scp", self.data / "eval/wav.scp")
        )
        self.options = options = replace(_with_paper(options, self.data), audit=options.audit and not has_no_audio)
        with quietly() if RUN_VARIABLE in os.environ else nullcontext():  # check_run.py has given these warnings
            self.systems = systems or options.listed(options.training_set)
            self.gpus = self.systems.gpus(options.num_gpus)
        self.encoders = [each.ssl_model for each in self.systems.front_ends.values() if each.feature_type == "ssl"]
        needs_torch = options.reaches(1, 5) and any(map(self.needs_torch, self.systems.models))
        self.placed = place_jobs(options, self.work, needs_torch, try_gpu, must_use_gpu=try_gpu and options.rehearse)
        self.seconds = cache(self._seconds)
        names, baseline = [*self.systems.systems, *self.systems.outside], options.baseline
        if baseline and baseline not in names and not (self.exp / baseline / "scores").is_dir():
            hint = suggestion(baseline, names) or " Add it to --systems."
            raise SpoofkitError(f"--baseline {baseline} is no system of this run, or of this work folder.{hint}")

    def enter_recipe(self) -> "Plan":
        """A user's options start from the caller's folder, but the steps and their tables from the recipe's."""
        os.chdir(recipe_root())
        return self

    def needs_torch(self, model: PlannedModel) -> bool:
        if model.source:
            return _store.needs_torch(model.source)
        return model.kind == "nnet" or self.has_encoder(self.systems.feature_of.get(model.system, ""))

    def has_encoder(self, feature: str) -> bool:
        return bool(feature) and self.systems.front_ends[feature].feature_type == "ssl"

    def extractor(self, feature: str) -> Dispatcher:
        return self.placed.encoder if self.has_encoder(feature) else self.placed.features

    def scorer(self, model: PlannedModel) -> Dispatcher:
        return self.placed.network_scoring if self.needs_torch(model) else self.placed.scoring

    def conf(self, kind: str, name: str) -> Path:
        return self.exp / f"conf/{kind}/{name}.conf"

    def fetch_encoders(self) -> None:
        """Here, before any job is sent, since compute nodes often have no network."""
        for source in self.encoders if self.options.reaches(1, 4) else ():
            check_weights(encoder_folder(source))

    @cached_property
    def copies(self) -> dict[str, tuple[str, CopyOptions]]:
        """With the stress test's sample, if eval has labels and audio."""
        data, stress = self.data / "eval", CopyOptions(stress_trials=self.options.stress_trials)
        has_tables = stress.stress_trials and all(
            (data / name).is_file() for name in ("utt2spk", "utt2label", "wav.scp")
        )
        entry = next(iter(DataDir(data).table("wav.scp").values()), "") if has_tables else ""
        can_stress = entry.endswith("|") or os.path.isfile(file_and_offset(entry)[0])
        return self.systems.copies | ({STRESS_SET: ("eval", stress)} if can_stress else {})

    def _seconds(self, name: str) -> list[float]:
        """Of each utterance of a set, also of one that the run has yet to make."""
        if name == STRESS_SET:
            return self.seconds("eval")[: self.options.stress_trials] * STRESS_CHANGES
        if name in self.copies:
            return self.seconds(self.copies[name][0]) * (1 + self.copies[name][1].copies)
        if name == self.options.training_set != "train":
            return [each for part in ("train", *self.options.train_sets.split()) for each in self.seconds(part)]
        path = self.data / ("eval" if name == TRIMMED_SET else name)
        return durations(DataDir(path)) if (path / "utt2spk").is_file() else []

    def copied_seconds(self, name: str) -> float:
        return sum(self.seconds(name)) - (name != STRESS_SET) * sum(self.seconds(self.copies[name][0]))

    def archives(self, feature: str, name: str) -> Archives:
        return Archives(self.feats, self.conf("features", feature), self.data / name, self.seconds(name))

    @cached_property
    def storage(self) -> StoragePlan:
        wanted = [self.archives(feature, name) for feature, sets in self.systems.worth_storing.items() for name in sets]
        due = [name for name in self.copies if not self._copy_row(name).units()[0].stamp.is_done()]
        sizes = (
            COPY_BYTES_A_SECOND * self.copied_seconds(name) - held_bytes(self.feats / "_audio" / name) for name in due
        )
        return plan_storage(self.feats, wanted, self.options.storage, sum(max(0.0, size) for size in sizes))

    def scored_sets(self, model: PlannedModel) -> dict[str, Path]:
        """Dev, eval and what training reads may have stored features. The others are scored from their audio."""
        feature = self.systems.feature_of.get(model.system)
        own = ("dev", "eval", *self.systems.further_sets[model.system])
        others = (
            *self.options.test_sets.split(),
            *[TRIMMED_SET] * self.options.audit,
            *self.copies.keys() & {STRESS_SET},
        )
        sets = {name: self._with_features(name, feature) for name in own}
        others = tuple(name for name in others if name not in sets and self.systems.can_score(model.system, name))
        return sets | {name: self.data / name for name in others}

    def _with_features(self, name: str, feature: str | None) -> Path:
        return self.data / (f"{name}_{feature}" if feature in self.systems.worth_storing else name)

    def _job(self, step: str, cmd: Dispatcher, options: Mapping[str, object], *words: object) -> Row:
        return Row(
            step, {"cmd": cmd, "nj": self.options.nj, "task-minutes": self.options.task_minutes, **options}, words
        )

    def _copy_row(self, name: str) -> Row:
        original, how = self.copies[name]
        paths = self.data / original, self.data / name, self.feats / "_audio" / name
        return self._job("change_audio", self.placed.features, as_dict(how), *paths)

    def _feature_rows(self, storage: Mapping[str, str]) -> Iterator[Row]:
        for feature, stored in self.systems.worth_storing.items():
            sets = [self.archives(feature, name) for name in dict.fromkeys(["train", self.systems.train, *stored])]
            for how in reversed(STORAGES[1:]):
                if paths := [path for each in sets if storage.get(each.name, "none") == how for path in each.paths]:
                    options = {"device": self.placed.device, "storage": how}
                    yield self._job("make_feats", self.extractor(feature), options, sets[0].conf, *paths)

    def _training_row(self, model: PlannedModel) -> Row:
        options, placed, feature = self.options, self.placed, self.systems.feature_of[model.system]
        train, dev = (self._with_features(name + model.suffix, feature) for name in (self.systems.train, "dev"))
        conf, folder = self.conf("systems", model.name), self.exp / model.name
        if model.kind != "nnet":
            return self._job("train_classic", placed.features, {}, model.kind, conf, train, folder)
        resources = {"cmd": placed.training, "num-gpus": self.gpus[model.system], "device": placed.device}
        resources |= {"num-threads": options.num_threads, "num-cores": placed.cores}
        resources |= {"loader-workers": options.loader_workers, "cache-mb": options.cache_mb}
        return Row("train_nnet", resources, [conf, train, dev, folder])

    def _scoring_row(self, model: PlannedModel) -> Row:
        options = {
            "device": self.placed.device,
            "calibrate-on": f"dev{model.suffix}",
            "trust-code": self.options.trust_code,
        }
        named = "\n".join(map(str, model.config.own_files.values()))
        options |= {"trusted-file": named} if named and not model.source else {}
        pairs = (f"{name}={data}" for name, data in self.scored_sets(model).items())
        return self._job("score", self.scorer(model), options, self.exp / model.name, *pairs)

    def _fusion_row(self, model: PlannedModel) -> Row:
        members, fit_on = [self.exp / member for member in model.members], f"dev{model.suffix}"
        is_stressed = self.options.stage <= 5 or all((each / f"scores/{STRESS_SET}.txt").is_file() for each in members)
        wanted = (name for name in self.scored_sets(model) if name != STRESS_SET or is_stressed)
        sets = " ".join(name for name in wanted if self.systems.can_score(model.system, name))
        words = [self.conf("systems", model.name), self.data / fit_on, self.exp / model.name, *members]
        return Row("fuse", {"sets": sets, "fit-on": fit_on}, words)

    def tables(self, storage: Mapping[str, str]) -> dict[str, list[Row]]:
        options, models = self.options, self.systems.models
        pool = Row("", {"test-sets": options.test_sets}, ["--", self.data, *options.train_sets.split()])
        trimmed = {"dev": "", "eval": self.data / TRIMMED_SET} if options.audit else {}
        reported = {"command": options.command, "audit": options.audit, "stress": STRESS_SET in self.copies}
        reported |= {
            "paper": options.paper,
            "baseline": options.baseline,
            "listen": options.listen,
            "add-earlier": True,
        }
        named = [
            *(f"--system={name}" for name in (*(each.name for each in models), *self.systems.outside)),
            *(f"--test-set={name}" for name in options.test_sets.split()),
        ]
        return {
            "pool": [pool] if options.train_sets.split() and options.reaches(0, 4) else [],
            "augment": list(map(self._copy_row, self.systems.copies)),
            "feats": list(self._feature_rows(storage)),
            **{
                table: [
                    self._training_row(each)
                    for each in models
                    if each.kind in BACKENDS and BACKENDS[each.kind].stage == _STAGES[table]
                ]
                for table in ("gmm", "classic", "nnet")
            },
            "cues": [
                self._job(
                    "measure_cues",
                    self.placed.features,
                    {"trimmed": out},
                    self.data / name,
                    self.exp / f"audit/{name}.cues",
                )
                for name, out in trimmed.items()
            ],
            "stress": list(map(self._copy_row, self.copies.keys() & {STRESS_SET})),
            "pretrained": [Row("", {}, [each.source, self.exp / each.name]) for each in models if each.source],
            "outside": [
                Row(
                    "",
                    each.options,
                    [self.data, self.exp / name, *(f"{key}={path}" for key, path in each.files.items())],
                )
                for name, each in self.systems.outside.items()
            ],
            "score": [self._scoring_row(each) for each in models if each.kind != "fusion"],
            "fuse": [self._fusion_row(each) for each in models if each.kind == "fusion"],
            "report": [Row("", {**reported, "pdf": options.pdf, "if-stale": True}, [*named, self.data, self.exp])],
        }

    def _check_training_data(self) -> None:
        trained = [each for each in self.systems.models if each.kind in BACKENDS]
        if trained and self.options.reaches(0, 0) and self.options.stop_stage and not self.seconds("train"):
            raise SpoofkitError(
                f"stage 0 found no training set with both classes, so {trained[0].name} cannot be trained. Add the "
                "other class, or say what the labels are with --labels or --layout. To judge these recordings with "
                "a trained model, use local/detect.py."
            )
        for origin in {
            each.config.init_from for each in trained if each.config.init_from and self.options.reaches(4, 4)
        }:
            warn_of_seen_audio(Path(origin), [self.data / name for name in ("dev", "eval")])

    def write(self) -> None:
        """Stage 1 alone may choose what is stored, so a run without it leaves that table as it is."""
        is_of_features = (self.data / "train/feats.scp").exists() and not (self.data / "train/wav.scp").exists()
        if is_of_features and (ours := list(self.systems.worth_storing)):
            raise SpoofkitError(
                f"{self.data}/train has no audio to make {ours[0]} from. Give each system features=external."
            )
        self._check_training_data()
        self.systems.write_configs(self.exp / "conf")
        self.fetch_encoders()
        extracts = self.options.reaches(1, 1) and not self.options.rehearse
        if extracts:
            self.storage.settle()
        if self.options.stress_trials and self.options.reaches(5, 7) and STRESS_SET not in self.copies:
            log.info("the stress test is skipped: it needs eval's audio and labels")
        tables = self.tables(self.storage.storage if extracts else {})
        for name, rows in tables.items():
            if extracts or name != "feats":
                write_text(self.exp / "plan" / name, "".join(f"{row}\n" for row in rows))
        # Up to the first stale row, one look from here spares each step its own.
        reached = (name for name in tables if self.options.reaches(_STAGES[name], _STAGES[name]) or name == "pool")
        finished = takewhile(lambda name: all(row.is_done() for row in tables[name]), reached)
        write_text(self.exp / "plan/.finished", "" if self.options.rehearse else "\n".join(finished))
