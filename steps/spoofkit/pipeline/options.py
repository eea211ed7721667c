"""The options of run.sh, as the planner takes them."""

from dataclasses import dataclass

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import option
from spoofkit.corpora.pooling import POOLED, POOLED_DEV, parse_weights
from spoofkit.jobs.cost_model import TASK_MINUTES
from spoofkit.kaldi.datadir import check_set_name
from spoofkit.models.config import ATTACK_TYPES, SIZES
from spoofkit.models.run_options import PRECISIONS, NetworkRunOptions
from spoofkit.pipeline.resolve_systems import list_systems
from spoofkit.pipeline.system_list import SystemList
from spoofkit.pretrained.table import DEFAULT, PREFIX

STORAGES = ("auto", "float", "compressed", "none")


@dataclass(frozen=True)
class SystemOptions:
    systems: str = option("", "words of the form [NAME=]CONFIG[,option=value...]")
    seeds: str = option("1", "the seeds, with spaces between")
    size: str = option("paper", "the size", choices=SIZES)
    attack_type: str = option("replay", "the kind of spoofing", choices=ATTACK_TYPES)
    overrides: str = option("", "words of the form CONFIG,option=value..., which win over that config")
    recipe_overrides: str = option("", "the same, from a recipe; they need not concern any of the systems")
    trust_code: bool = option(False, "allow model directories that run their own network file")
    auto_fusion: bool = option(True, "add a fusion of all the single systems")
    num_gpus: int = option(1, "the GPUs that may train one network together", least=1)

    def listed(self, train: str, dev: str = "dev") -> SystemList:
        sizing = self.systems, self.seeds, self.size, self.attack_type
        choices = self.trust_code, self.recipe_overrides, self.auto_fusion
        return list_systems(*sizing, self.overrides, train, *choices, dev)


@dataclass(frozen=True)
class PlacementOptions(NetworkRunOptions):
    train_cmd: str = option("utils/run.py", "cmd.sh's dispatcher for features and statistics")
    cuda_cmd: str = option("utils/run.py --gpu 1", "its dispatcher for training networks")
    decode_cmd: str = option("utils/run.py", "its dispatcher for scoring")


@dataclass(frozen=True)
class RunOptions(PlacementOptions, SystemOptions):
    stage: int = option(0, "the first stage that will run", least=0, most=7)
    stop_stage: int = option(7, "the last", least=0)
    rehearse: bool = option(False, "the run is only a rehearsal (a dry run)")
    benchmark: bool = option(False, "the run only scores test sets with finished models")
    nj: int = option(1, "the most tasks in an array job", least=1)
    task_minutes: float = option(TASK_MINUTES, "in a queue, the work that is worth a task of its own", least=1e-9)
    max_parallel: int = option(1, "systems at work side by side", least=1)
    storage: str = option("auto", "how the features are kept", choices=STORAGES)
    precision: str = option("auto", "of scoring", choices=PRECISIONS)
    train_sets: str = option("", "additional data directories in WORK/data to train on, as NAME or NAME:WEIGHT")
    dev_sets: str = option("", "additional data directories in WORK/data to pool with dev")
    test_sets: str = option("", "additional data directories in WORK/data to score")
    allow_overlap: bool = option(False, "go on although held-out audio is also trained on")
    audit: bool = option(True, "look for shortcuts, and score eval again without its silence")
    stress_trials: int = option(0, "the size of the stress test's sample; 0 is no such test", least=0)
    pdf: bool = option(False, "also save the report's figures as PDF")
    paper: str = option("", "the paper whose tables and figures the report makes")
    baseline: str = option("", "the system with which the report compares the others")
    by: str = option("", "the columns by whose groups the report compares the errors")
    listen: bool = option(False, "put the audio of the worst trials into the report")
    embeddings: bool = option(False, "plot each system's embeddings of eval in the report")
    command: str = option("", "the command that the report names as its origin")

    def __post_init__(self) -> None:
        parse_weights(self.train_sets.split())
        for flag, names in (("--dev-sets", self.dev_sets), ("--test-sets", self.test_sets)):
            for name in names.split():
                check_set_name(name, flag)
        if self.stage > self.stop_stage:
            raise SpoofkitError(f"no stage lies between --stage {self.stage} and --stop-stage {self.stop_stage}.")

    @property
    def training_set(self) -> str:
        return POOLED if self.train_sets.split() else "train"

    @property
    def development_set(self) -> str:
        return POOLED_DEV if self.dev_sets.split() else "dev"

    @property
    def train_weights(self) -> dict[str, float]:
        """The weight of each set that is trained on, train among them."""
        return parse_weights(self.train_sets.split())

    def runs_stages(self, first: int, last: int) -> bool:
        """Whether any of these stages is run or rehearsed."""
        return self.rehearse or (self.stage <= last and first <= self.stop_stage)


@dataclass(frozen=True)
class EvaluateOptions:
    systems: str = option(PREFIX + DEFAULT, "the models, as [NAME=]MODEL_DIR or pretrained:NAME, with spaces between")
    baseline: str = option("", "the system with which each of the others is compared")
    by: tuple[str, ...] = option((), "a column, such as language, whose groups are compared; repeat it")
    out: str = option("", "write the whole report, and the answer for each recording, into this folder")
    json: bool = option(False, "print results.json in place of the tables")
    listen: bool = option(False, "with --out: put the audio of the worst trials into report.html")
    nj: int = option(0, "processes that decode and extract ahead of the device; 0 is about one for each core", least=0)

    def __post_init__(self) -> None:
        if self.listen and not self.out:
            raise SpoofkitError("--listen puts audio into the report. Give --out too.")
