"""The tables of options that a system does not use, against what its code does."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import spoofkit
from helpers import noise
from spoofkit.backends.network import build_system_network
from spoofkit.features.extract import extract
from spoofkit.features.settings import FeatureSettings
from spoofkit.features.table import ANALYSIS_OPTIONS, FRONT_ENDS
from spoofkit.models.front_end import feature_dim
from spoofkit.nnet.settings import NetworkSettings
from spoofkit.pipeline.resolve_systems import list_systems
from spoofkit.pipeline.unused_options import UNUSED_BY, USED_BY
from tiny_networks import NETWORKS, tiny_config

OTHER_VALUES = {"frame-length": 96, "frame-shift": 8, "fft-size": 4096, "window-type": "blackman", "num-filters": 24}
OTHER_VALUES |= {"preemphasis-coefficient": 0.5, "num-ceps": 10, "bins-per-octave": 24, "cqt-min-freq": 31.25}
OTHER_VALUES |= {"dynamic-range": 3}


@pytest.mark.parametrize("name", [name for name, spec in FRONT_ENDS.items() if spec.code])
def test_a_front_end_lists_the_options_that_change_its_features(name):
    settings, samples = FeatureSettings(name, num_ceps=12, frame_length=128 if name == "channel" else 25), noise(0.503)

    def matters(option):
        field = option.replace("-", "_")
        changed = replace(settings, **{field: OTHER_VALUES.get(option, not getattr(settings, field))})
        return not np.array_equal(extract(samples, changed), extract(samples, settings))

    options = {option for option in ANALYSIS_OPTIONS if not option.startswith("ssl")}
    assert set(filter(matters, options)) == set(FRONT_ENDS[name].options.split())


@pytest.mark.parametrize("architecture", NETWORKS)
def test_the_shared_options_that_change_a_network(architecture):
    config = tiny_config(architecture)

    feat_dim, frames = feature_dim(config[FeatureSettings]), config[NetworkSettings].frames
    if architecture == "lcnn":  # a stride of 2 would leave nothing of the tiny input
        feat_dim, frames = 257, 200

    def shape(**changes):
        with torch.device("meta"):
            changed = config.replacing(NetworkSettings, frames=frames, **changes)
            network = build_system_network(changed, feat_dim)
        return repr(network), network.min_frames

    for option, value in {"activation": "elu", "input-stride": 2, "width": 0.75, "dropout": 0.33}.items():
        is_listed = architecture in USED_BY[option] if option in USED_BY else architecture not in UNUSED_BY[option]
        assert (shape(**{option.replace("-", "_"): value}) != shape()) == is_listed, option


def test_a_sweep_over_an_option_that_the_system_lacks_is_refused():
    words = "lcnn_fft,activation={relu,elu} tdnn_relu,attention={sigmoid,tanh} cqcc_gmm,num-filters={30,40}"
    for word in [*words.split(), "channel_svm,ridge={1,2}"]:
        with pytest.raises(spoofkit.SpoofkitError, match="compares nothing"):
            list_systems(word, "1", "small", "replay")
    assert len(list_systems("channel_svm,kernel={linear,gaussian},ridge={1,2}", "1", "small", "replay").systems) == 4
