import re

import pytest

from helpers import ROOT, run
from spoofkit.base._errors import SpoofkitError
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.nnet._network_settings import NetworkSettings, TrainingSettings
from spoofkit.systems._plan import make_plan

NAMES = [path.stem for path in ROOT.glob("conf/systems/*.conf")]


@pytest.mark.parametrize("size", ["paper", "small"])
@pytest.mark.parametrize("attack_type", ["replay", "synthetic"])
def test_every_config_resolves(size, attack_type):
    assert set(make_plan(" ".join(NAMES), "1", size, attack_type).systems) == set(NAMES)


def test_every_system_of_the_papers_has_a_config(shared):
    table = (shared / "systems.md").read_text().split("## Names")[1].split("The AReLU paper's table")[0]
    listed = re.findall(r"`(\w+)`", table)
    assert len(listed) == 29 and set(listed) <= set(NAMES)


@pytest.mark.parametrize("recipe", [path.parent.name for path in ROOT.glob("egs/*/run.sh")])
def test_each_recipes_default_systems_exist(tmp_path, recipe):
    run(f"egs/{recipe}/run.sh", "--work", tmp_path, "--stage", "2", "--stop-stage", "2", check=False)
    assert (tmp_path / "exp/conf/systems/fusion.conf").exists()


def test_options_beat_the_size_which_beats_the_base(tmp_path):
    (tmp_path / "mine.conf").write_text("--base=afn_tanh\n--epochs=77\n--small.batch-size=6\n--high-freq=4000\n")

    def training(words, size):
        config = make_plan(f"x={tmp_path}/mine.conf{words}", "1", size, "replay").systems["x"]
        assert config[FeatureSettings].high_freq == 4000 and config[FeatureSettings].feature_type == "spectrogram"
        return config[TrainingSettings]

    assert (training("", "paper").epochs, training("", "paper").batch_size) == (77, 4)
    assert training("", "small").epochs != 77 and training("", "small").batch_size == 6
    assert training(",batch-size=9", "small").batch_size == 9


def test_a_fusion_brings_its_members_and_variants_get_their_own_features(tmp_path):
    lines = list(make_plan("chen_resnets low=cqcc_resnet,high-freq=4000", "1 2", "paper", "replay").write(tmp_path))
    assert "fusion chen_resnets.seed2 mfcc_resnet.seed2+cqcc_resnet.seed2 train" in lines
    assert "nnet cqcc_resnet cqcc32 train" in lines and any(line.startswith("nnet low cqcc32-") for line in lines)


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
        make_plan(systems, "1", "small", "replay")


def test_an_override_reaches_a_config_wherever_it_is_used_and_yields_to_the_user(tmp_path):
    (tmp_path / "mine.conf").write_text("--base=cnn_rnn\n--long-input=whole\n")
    words = f"stc_fusion a=cnn_rnn,epochs=2 b=cnn_rnn,long-input=truncate c={tmp_path}/mine.conf"
    systems = make_plan(words, "1", "paper", "replay", "cnn_rnn,long-input=windows").systems
    found = {name: systems[name][NetworkSettings].long_input for name in ("cnn_rnn", "a", "b", "c", "lcnn_fft")}
    assert found == {"cnn_rnn": "windows", "a": "windows", "b": "truncate", "c": "whole", "lcnn_fft": "truncate"}


@pytest.mark.parametrize(("recipe", "is_cropped"), [("asvspoof2019_pa", True), ("asvspoof2017", False)])
def test_only_on_pa_does_cnn_rnn_hear_more_than_the_opening(tmp_path, recipe, is_cropped):
    run("./run.sh", "--recipe", recipe, "--work", tmp_path, "--systems", "cnn_rnn", "--stage", "2", "--stop-stage", "2")
    assert ("--long-input=truncate" not in (tmp_path / "exp/conf/systems/cnn_rnn.conf").read_text()) == is_cropped


def test_the_training_settings_of_the_papers():
    systems = make_plan("mfcc_resnet lcnn_cqt tdnn_arelu", "1", "paper", "replay").systems
    chen, stc, arelu = (systems[name][TrainingSettings] for name in ("mfcc_resnet", "lcnn_cqt", "tdnn_arelu"))
    assert (chen.epoch_of, stc.best_by, arelu.coupled_weight_decay, arelu.weight_decay) == ("frames", "scorer", 5e-4, 0)


def test_a_system_gets_no_gpus_that_its_batch_cannot_use(tmp_path):
    done = run("local/plan_systems.py", "--systems=afn_sigmoid lcnn_fft", "--seeds=1 2", "--num-gpus=3", tmp_path)
    assert re.findall("gpus .*", done.stdout) == ["gpus afn_sigmoid 2", "gpus afn_sigmoid.seed2 2"]
    assert done.stderr.count("\n") == 1 and "afn_sigmoid gets 2 GPUs, not 3" in done.stderr
