"""The plan of the benchmark recipe, which only copies finished models, scores test sets and reports."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from spoofkit.base.errors import SpoofkitError
from spoofkit.corpora.names import FOUND_SETS
from spoofkit.jobs.dispatcher import Dispatcher
from spoofkit.pipeline.options import RunOptions
from spoofkit.pipeline.plan import Plan, StepCall
from spoofkit.pipeline.system_list import PlannedModel
from spoofkit.pipeline.system_spec import as_finished_model


class BenchmarkPlan(Plan):
    def __init__(self, options: RunOptions, work: Path, try_gpu: bool = False) -> None:
        unused = {
            "--train-sets": options.train_sets,
            "--dev-sets": options.dev_sets,
            "--paper": options.paper,
            "--rehearse": options.rehearse,
            "--stress": options.stress_trials,
        }
        if flags := [flag for flag, value in unused.items() if value]:
            raise SpoofkitError(
                f"the benchmark recipe only scores and reports, so {flags[0]} means nothing. Leave it out."
            )
        systems = " ".join(map(as_finished_model, options.systems.split()))
        super().__init__(replace(options, systems=systems, audit=False, auto_fusion=False), work, try_gpu=try_gpu)

    @property
    def dev_set_of_report(self) -> str:
        return "none"

    @property
    def test_sets(self) -> list[str]:
        """The sets of --test-sets, or else those that stage 0 found."""
        listed = self.data / FOUND_SETS
        names = self.options.test_sets.split() or (listed.read_text().split() if listed.is_file() else [])
        if not names:
            raise SpoofkitError(f"{self.data} has no test sets yet. Run stage 0 with --corpus, or give --test-sets.")
        for name in names:
            if not (self.data / name / "utt2spk").is_file():
                raise SpoofkitError(
                    f"there is no set {name} in {self.data}. Prepare it with "
                    f"`local/prepare_data.py --test-set={name} KIND SOURCE {self.data}`."
                )
        return list(dict.fromkeys(names))

    def scored_sets(self, model: PlannedModel) -> dict[str, Path]:
        return {name: self.data / name for name in self.test_sets}

    def scorer(self, model: PlannedModel) -> Dispatcher:
        cuda = self.placed.training
        if not model.needs_torch:
            return self.placed.scoring
        return cuda.with_gpus(1) if cuda.gpus > 1 else cuda

    def calibration_set(self, model: PlannedModel) -> str:
        return ""

    def tables(self, storage_of: Mapping[str, str]) -> dict[str, list[StepCall]]:
        tables = super().tables(storage_of)
        return {name: rows if name in ("pretrained", "score", "report") else [] for name, rows in tables.items()}


def plan_of(options: RunOptions, work: Path, try_gpu: bool = False) -> Plan:
    return BenchmarkPlan(options, work, try_gpu) if options.benchmark else Plan(options, work, try_gpu=try_gpu)
