import re

import pytest

from helpers import ROOT, run
from spoofkit._errors import SpoofkitError
from spoofkit.features._settings import FeatureSettings
from spoofkit.nnet._settings import TrainingSettings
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
