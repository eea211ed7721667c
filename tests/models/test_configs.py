import re
from pathlib import Path

import pytest

from helpers import ROOT, plan_rows, run
from spoofkit.base.errors import SpoofkitError
from spoofkit.features.settings import FeatureSettings
from spoofkit.nnet.settings import NetworkSettings, TrainingSettings
from spoofkit.pipeline.resolve_systems import list_systems

NAMES = [path.stem for path in ROOT.glob("conf/systems/*.conf")]


@pytest.mark.parametrize("size", ["paper", "small"])
@pytest.mark.parametrize("attack_type", ["replay", "synthetic"])
def test_every_config_resolves(size, attack_type):
    assert set(list_systems(" ".join(NAMES), "1", size, attack_type).systems) == set(NAMES)


def test_every_system_of_the_papers_has_a_config(shared):
    table = (shared / "systems.md").read_text().split("## Names")[1].split("The AReLU paper's table")[0]
    listed = re.findall(r"`(\w+)`", table)
    assert len(listed) == 29 and set(listed) <= set(NAMES)


@pytest.mark.parametrize(
    "recipe", [path.parent.name for path in sorted(ROOT.glob("egs/[!b]*/run.sh"))]
)  # not benchmark
def test_each_recipes_default_systems_exist(tmp_path, recipe):
    run(f"egs/{recipe}/run.sh", "--work", tmp_path, "--stage", "2", "--stop-stage", "2", check=False)
    last_system = "ssl_frames" if recipe == "partialspoof" else "fusion"
    assert (tmp_path / f"exp/conf/systems/{last_system}.conf").exists()


def test_the_nearer_source_wins_and_a_prefix_decides_only_within_it(tmp_path):
    (tmp_path / "mine.conf").write_text("--small.batch-size=6\n--batch-size=5\n--epochs=77\n--base=afn_tanh\n")

    def training(words, size, overrides=""):
        config = list_systems(f"x={tmp_path}/mine.conf{words}", "1", size, "replay", overrides).systems["x"]
        return config[TrainingSettings].epochs, config[TrainingSettings].batch_size, config[TrainingSettings].patience

    assert (training("", "paper"), training("", "small")) == ((77, 5, 5), (77, 6, 0))
    assert training(",batch-size=9", "small", "afn_sigmoid,patience=3,epochs=1") == (77, 9, 3)
    lcnn = list_systems("lcnn_fft", "1", "small", "replay", "lcnn_fft,epochs=10").systems["lcnn_fft"]
    assert lcnn[TrainingSettings].epochs == 10


def test_a_front_end_that_is_named_wins_over_the_lines_of_the_base(tmp_path):
    (tmp_path / "front.conf").write_text("--feature-type=fft\n--frame-shift=20\n")
    plan = list_systems(f"x=lcnn_fft,features={tmp_path}/front.conf", "1", "small", "replay")
    assert plan.systems["x"][FeatureSettings].frame_shift == 20


@pytest.mark.parametrize(
    ("systems", "overrides", "warning"),
    [
        ("lcnn_fft", "cnn_rnn,epochs=1", "changes nothing, since no system"),
        ("lcnn_fft,attention=tanh", "", "lcnn has no such option"),
        ("lcnn_fft", "lcnn_fft,seed=4", "those of --seeds"),
        ("cqcc_resnet,context=2 lcnn_cqt", "lcnn_fft,epochs=1", ""),
    ],
)
def test_an_option_that_changes_nothing_is_named(caplog, systems, overrides, warning):
    list_systems(systems, "1", "small", "replay", overrides)
    assert len(caplog.messages) == bool(warning) and warning in caplog.text


def test_a_fusion_brings_its_members_and_variants_get_their_own_features(tmp_path):
    run(
        "local/plan_run.py",
        "--systems=chen_resnets low=cqcc_resnet,high-freq=4000",
        "--seeds=1 2",
        "--stage=2",
        tmp_path,
    )
    trained = {Path(row[-1]).name: Path(row[-3]).name for row in plan_rows(tmp_path, "nnet")}
    assert len(trained) == 6 and trained["cqcc_resnet"] == trained["cqcc_resnet.seed2"] != trained["low"]
    fused = [Path(word).name for word in plan_rows(tmp_path, "fuse")[1][-3:]]
    assert fused == ["chen_resnets.seed2", "mfcc_resnet.seed2", "cqcc_resnet.seed2"]


@pytest.mark.parametrize(
    ("systems", "message"),
    [
        ("cqcc_gmm cqcc_gmm", "listed twice"),
        ("../x=cqcc_gmm", "cannot name"),
        ("a=fusion,members=a+cqcc_gmm", "its own members"),
        ("fusion", "fewer than two"),
    ],
)
def test_bad_lists(systems, message):
    with pytest.raises(SpoofkitError, match=message):
        list_systems(systems, "1", "small", "replay")


def test_an_override_reaches_a_config_wherever_it_is_used_and_yields_to_the_user(tmp_path):
    (tmp_path / "mine.conf").write_text("--base=cnn_rnn\n--long-input=whole\n")
    words = f"stc_fusion a=cnn_rnn,epochs=2 b=cnn_rnn,long-input=truncate c={tmp_path}/mine.conf"
    systems = list_systems(words, "1", "paper", "replay", "cnn_rnn,long-input=windows").systems
    found = {name: systems[name][NetworkSettings].long_input for name in ("cnn_rnn", "a", "b", "c", "lcnn_fft")}
    assert found == {"cnn_rnn": "windows", "a": "windows", "b": "truncate", "c": "whole", "lcnn_fft": "truncate"}


@pytest.mark.parametrize(("recipe", "is_cropped"), [("asvspoof2019_pa", True), ("asvspoof2017", False)])
def test_only_on_pa_does_cnn_rnn_hear_more_than_the_opening(tmp_path, recipe, is_cropped):
    run("./run.sh", "--recipe", recipe, "--work", tmp_path, "--systems", "cnn_rnn", "--stage", "2", "--stop-stage", "2")
    assert ("--long-input=truncate" not in (tmp_path / "exp/conf/systems/cnn_rnn.conf").read_text()) == is_cropped


def test_a_system_gets_no_gpus_that_its_batch_cannot_use(tmp_path):
    done = run(
        "local/plan_run.py",
        "--systems=afn_sigmoid lcnn_fft",
        "--seeds=1 2",
        "--num-gpus=3",
        "--stage=2",
        "--stop-stage=2",
        tmp_path,
    )
    gpus = {Path(row[-1]).name: row[row.index("--num-gpus") + 1] for row in plan_rows(tmp_path, "nnet")}
    assert gpus == {"afn_sigmoid": "2", "afn_sigmoid.seed2": "2", "lcnn_fft": "3", "lcnn_fft.seed2": "3"}
    assert done.stderr.count("GPUs, not") == 1 and "afn_sigmoid gets 2 GPUs, not 3" in done.stderr
